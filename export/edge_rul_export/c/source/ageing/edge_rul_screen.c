/* Decides from the past alone which readings to trust. This follows edge_rul/models/screen.py. */
#include "edge_rul_private.h"

#define MOST_LATER (EDGE_RUL_MOST_FIRST - 1)

static void arima_start(edge_rul_arima *arima) {
    arima->level = 0;
    arima->observed = 0;
    for (int i = 0; i < EDGE_RUL_ARIMA_ORDER; i++) arima->state[i] = 0;
}

static float arima_expected(const edge_rul_arima *arima) { return arima->level + MODEL_ARIMA_DRIFT + arima->state[0]; }

/* Take the next value, and return its one-step residual. The last row of gains serves once they have settled. */
static float arima_observe(edge_rul_arima *arima, float soh) {
    const float head = arima->state[0], residual = soh - arima->level - MODEL_ARIMA_DRIFT - head;
    const int32_t row = arima->observed - 1;
    arima->level = soh;
    if (arima->observed < MODEL_ARIMA_GAIN_ROWS) arima->observed++;
    if (row < 0) return 0;
    for (int i = 0; i < EDGE_RUL_ARIMA_ORDER; i++) {
        const float carried = i + 1 < EDGE_RUL_ARIMA_ORDER ? arima->state[i + 1] : 0;
        arima->state[i] = edge_rul_arima_ar[i] * head + carried + edge_rul_arima_gains[row][i] * residual;
    }
    return residual;
}

void edge_rul_screen_start(edge_rul_cell *cell) {
    const edge_rul_habits habits = {0, 0, SCREEN_FIRST_NOISE_SOH, 0, 1, 0, 0};
    cell->known.habits = habits;
    cell->tuned.held_count = cell->tuned.first_count = 0;
    arima_start(&cell->tuned.arima);
}

/* A new model's filter starts from the newest trusted reading. */
void edge_rul_screen_resume(edge_rul_cell *cell) {
    if (cell->known.habits.count) arima_observe(&cell->tuned.arima, cell->known.record.newest.soh);
}

static void sort(float *values, int count) {
    for (int i = 1; i < count; i++) {
        const float value = values[i];
        int place = i;
        for (; place && values[place - 1] > value; place--) values[place] = values[place - 1];
        values[place] = value;
    }
}

/* This reorders the values. */
static float median(float *values, int count) {
    sort(values, count);
    return count > 0 ? (values[count / 2] + values[(count - 1) / 2]) / 2 : 0;
}

static bool is_plausible(float soh) { return SCREEN_LEAST_PLAUSIBLE_SOH < soh && soh < SCREEN_MOST_PLAUSIBLE_SOH; }

static float position(const edge_rul_point *point) { return position_of((float)point->cycle, point->years); }

static float stated_tolerance_soh(const edge_rul_point *point) {
    return SCREEN_UNCERTAINTY_MULTIPLE * point->noise_soh;
}

static bool is_expected(const edge_rul_cell *cell, const edge_rul_point *point) {
    const edge_rul_habits *habits = &cell->known.habits;
    if (!habits->count) return is_plausible(point->soh);
    const float gap_cycles = greater(position(point) - habits->position, 0);
    const float drift_soh = gap_cycles * habits->drift_soh / habits->drift_cycles;
    const float surprise_soh = point->soh - arima_expected(&cell->tuned.arima) - drift_soh;
    const float gap_share = gap_cycles / (position(point) + SCREEN_UNSEEN_AGE_OFFSET_CYCLES);
    const float noise_soh = greater(SCREEN_NOISE_MULTIPLE * habits->noise_soh, stated_tolerance_soh(point));
    const float tolerance_soh = greater(noise_soh, SCREEN_LEAST_TOLERANCE_SOH) + fabsf(drift_soh) +
                                habits->allowance_soh +
                                lesser(SCREEN_MOST_UNSEEN_SOH, SCREEN_UNSEEN_SOH_PER_AGE * gap_share);
    return -tolerance_soh <= surprise_soh && surprise_soh <= greater(tolerance_soh, SCREEN_RECOVERY_SOH);
}

static void count_trusted(edge_rul_habits *habits, const edge_rul_point *point) {
    if (habits->count < INT32_MAX) habits->count++;
    habits->position = position(point);
    habits->allowance_soh = 0;
}

static void learn(edge_rul_cell *cell, const edge_rul_entry *entry) {
    edge_rul_habits *habits = &cell->known.habits;
    edge_rul_tuned *tuned = &cell->tuned;
    const float residual_soh = arima_observe(&tuned->arima, entry->point.soh);
    if (habits->count) {
        const float gap_cycles = greater(position(&entry->point) - habits->position, 0);
        const float surprise_soh = residual_soh - gap_cycles * habits->drift_soh / habits->drift_cycles;
        const float kept = 1 - 1.0f / SCREEN_MEMORY_READINGS;
        const float readings = lesser((float)habits->count + 1, SCREEN_MEMORY_READINGS);
        habits->noise_soh += (fabsf(surprise_soh) - habits->noise_soh) / readings;
        habits->drift_soh = kept * habits->drift_soh + residual_soh;
        habits->drift_cycles = greater(1, kept * habits->drift_cycles + gap_cycles);
    }
    if (habits->count == tuned->first_count && tuned->first_count < EDGE_RUL_MOST_FIRST) {
        tuned->first[tuned->first_count++] = *entry;
    }
    count_trusted(habits, &entry->point);
}

/* Whether the first point lies far from where a Theil-Sen line through the later ones leads back to. */
static bool contradicts_start(const edge_rul_tuned *tuned) {
    const edge_rul_point *first = &tuned->first[0].point, *second = &tuned->first[1].point;
    const edge_rul_entry *later = tuned->first + 1;
    const int count = (int)tuned->first_count - 1;
    if (count < 2) return false;
    float values[MOST_LATER * (MOST_LATER - 1) / 2] = {0};
    int slopes = 0;
    for (int i = 0; i < count; i++) {
        for (int j = i + 1; j < count; j++) {
            const float apart = points_apart(&later[i].point, &later[j].point);
            if (apart != 0) values[slopes++] = (later[j].point.soh - later[i].point.soh) / apart;
        }
    }
    const float slope = median(values, slopes);
    for (int i = 0; i < count; i++) values[i] = later[i].point.soh - slope * points_apart(second, &later[i].point);
    const float level_soh = median(values, count);
    for (int i = 0; i < count; i++) values[i] = fabsf(values[i] - level_soh);
    const float least_soh =
        count < SCREEN_LASTING_READINGS ? SCREEN_EARLY_START_TOLERANCE_SOH : SCREEN_START_TOLERANCE_SOH;
    const float tolerance_soh = greater(greater(least_soh, stated_tolerance_soh(first)),
                                        SCREEN_START_SCATTER_MULTIPLE * median(values, count));
    const float settled_soh = level_soh + SCREEN_SETTLING_RATIO * slope * points_apart(second, first);
    return first->soh < lesser(level_soh, settled_soh) - tolerance_soh ||
           first->soh > greater(level_soh, settled_soh) + tolerance_soh;
}

static void trust(edge_rul_cell *cell, const edge_rul_entry *entry, edge_rul_verdict *verdict) {
    edge_rul_tuned *tuned = &cell->tuned;
    tuned->held_count = 0;
    learn(cell, entry);
    if (cell->known.habits.count == tuned->first_count && contradicts_start(tuned)) {
        for (int i = 1; i < tuned->first_count; i++) verdict->trusted[verdict->count++] = tuned->first[i];
        edge_rul_screen_start(cell);
        for (int i = 0; i < verdict->count; i++) learn(cell, &verdict->trusted[i]);
        verdict->replaces_past = true;
    } else {
        verdict->trusted[verdict->count++] = *entry;
    }
}

static int readings_needed(const edge_rul_cell *cell) {
    const int32_t held = cell->tuned.held_count, trusted = cell->known.habits.count;
    const edge_rul_point *newest = &cell->tuned.held[held - 1].point;
    const float sparse_cycles = greater(SCREEN_SPARSE_CYCLES, SCREEN_SPARSE_AGE_SHARE * position(newest));
    if (!is_plausible(newest->soh)) return EDGE_RUL_MOST_HELD;
    if (trusted < 1 || (held > 1 && points_apart(&cell->tuned.held[held - 2].point, newest) > sparse_cycles)) return 2;
    return trusted < SCREEN_LASTING_READINGS ? (int)trusted + 1 : SCREEN_LASTING_READINGS;
}

/* Trust the newest held readings, if there are enough of them and they tell one story. */
static void find_lasting_change(const edge_rul_cell *cell, float expected_soh, edge_rul_verdict *verdict) {
    const int needed = readings_needed(cell);
    if (cell->tuned.held_count < needed) return;
    const edge_rul_entry *run = &cell->tuned.held[cell->tuned.held_count - needed];
    float soh[EDGE_RUL_MOST_HELD] = {0}, ordered[EDGE_RUL_MOST_HELD] = {0};
    for (int i = 0; i < needed; i++) ordered[i] = soh[i] = run[i].point.soh;
    sort(ordered, needed);
    const float middle_soh = ordered[needed / 2];
    for (int i = 0; i < needed; i++) {
        if (fabsf(soh[i] - middle_soh) > SCREEN_AGREEMENT_SOH + SCREEN_AGREEMENT_SHARE * middle_soh) return;
        if ((soh[i] < expected_soh) != (soh[0] < expected_soh)) return;
    }
    for (int i = 0; i < needed; i++) {
        const bool is_spike = i > 0 && i + 1 < needed &&
                              fabsf(soh[i] - median_of_three(soh[i - 1], soh[i], soh[i + 1])) > SCREEN_RECOVERY_SOH;
        if (!is_spike) verdict->trusted[verdict->count++] = run[i];
    }
}

static void hold(edge_rul_cell *cell, const edge_rul_entry *entry, edge_rul_verdict *verdict) {
    edge_rul_habits *habits = &cell->known.habits;
    edge_rul_tuned *tuned = &cell->tuned;
    if (tuned->held_count == EDGE_RUL_MOST_HELD) {
        for (int i = 1; i < EDGE_RUL_MOST_HELD; i++) tuned->held[i - 1] = tuned->held[i];
        tuned->held_count--;
    }
    tuned->held[tuned->held_count++] = *entry;
    const float expected_soh = verdict->step_from_soh = arima_expected(&tuned->arima);
    find_lasting_change(cell, expected_soh, verdict);
    if (!verdict->count) return;

    const float ceiling_soh = greater(expected_soh, habits->dropped_from_soh);
    const bool false_start = habits->count < verdict->count;
    bool is_new_pack = true;
    for (int i = 0; i < verdict->count; i++) {
        is_new_pack = is_new_pack && verdict->trusted[i].point.soh > SCREEN_NEW_PACK_RATIO * ceiling_soh;
    }
    verdict->stepped = true;
    verdict->replaces_past = false_start || is_new_pack;
    verdict->restarted = is_new_pack && !false_start;
    tuned->held_count = 0;
    habits->noise_soh *= SCREEN_STEP_NOISE_GROWTH;
    habits->dropped_from_soh = entry->point.soh < expected_soh ? ceiling_soh : 0;
    if (verdict->replaces_past) edge_rul_screen_start(cell);
    /* A step is neither noise nor drift, so the forecast starts afresh from the new level. */
    arima_start(&tuned->arima);
    for (int i = 0; i < verdict->count; i++) {
        arima_observe(&tuned->arima, verdict->trusted[i].point.soh);
        count_trusted(habits, &verdict->trusted[i].point);
    }
}

void edge_rul_screen_judge(edge_rul_cell *cell, const edge_rul_entry *entry, edge_rul_verdict *verdict) {
    verdict->count = 0;
    verdict->replaces_past = verdict->restarted = verdict->stepped = false;
    if (is_expected(cell, &entry->point)) {
        trust(cell, entry, verdict);
    } else {
        hold(cell, entry, verdict);
    }
}
