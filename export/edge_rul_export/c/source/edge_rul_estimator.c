/* Checks each reading, and passes those that are trusted to the models. This follows estimator.py and age.py in
 * edge_rul, and judge.py and follower.py in edge_rul/models. */
#include "edge_rul_private.h"

#define RECENT_MASK ((1u << FOLLOWER_RECENT_READINGS) - 1)

static bool is_amount(float value) { return isfinite(value) && value >= 0; }
static bool is_amount_or_blank(float value) { return isnan(value) || is_amount(value); }

static bool is_initialised(const edge_rul_cell *cell) {
    return cell->version == EDGE_RUL_STATE_VERSION && cell->model == EDGE_RUL_MODEL_ID;
}

static void forget_trusted(edge_rul_cell *cell) {
    edge_rul_known *known = &cell->known;
    const float steps = known->record.steps;
    CLEAR(known->record);
    CLEAR(known->history);
    CLEAR(known->weighting);
    known->record.steps = steps;
    known->record.least_change_soh = RECORD_COARSEST_ROUNDING_SOH;
    known->history.run = 1;
    known->above = known->below = 0;
#if EDGE_RUL_SIGNALS
    CLEAR(cell->tuned.signals);
    cell->tuned.age_cycles = 0;
#endif
}

static void start_count(edge_rul_cell *cell) {
    CLEAR(cell->known.age);
    cell->known.record.steps = 0;
    edge_rul_screen_start(cell);
    forget_trusted(cell);
}

void edge_rul_start(edge_rul_cell *cell) {
    CLEAR(*cell);
    cell->version = EDGE_RUL_STATE_VERSION;
    cell->model = EDGE_RUL_MODEL_ID;
    cell->size = sizeof *cell;
    cell->known.newest_cycle = EDGE_RUL_UNKNOWN;
    start_count(cell);
}

edge_rul_result edge_rul_cell_init(edge_rul_cell *cell, const edge_rul_settings *settings) {
    if (!is_amount(settings->rated_ah) || !is_amount(settings->eol_ah) || !is_amount(settings->rated_cycles)) {
        return EDGE_RUL_BAD_SETTINGS;
    }
    const float rated_ah = settings->rated_ah > 0 ? settings->rated_ah : MODEL_RATED_AH;
    if (settings->eol_ah >= rated_ah) return EDGE_RUL_BAD_SETTINGS;
    edge_rul_start(cell);
    cell->known.rated_ah = rated_ah;
    cell->known.eol_soh = settings->eol_ah > 0 ? settings->eol_ah / rated_ah : MODEL_EOL_SOH;
    cell->known.rated_cycles = settings->rated_cycles;
    return EDGE_RUL_DONE;
}

edge_rul_result edge_rul_cell_set_calendar(edge_rul_cell *cell, uint32_t installed_s, float rated_years) {
    if (!is_initialised(cell)) return EDGE_RUL_DAMAGED;
    if (!is_amount(rated_years) || rated_years > MODEL_MOST_RATED_YEARS) return EDGE_RUL_BAD_SETTINGS;
    cell->known.installed_s = installed_s;
    cell->known.rated_years = rated_years;
    return EDGE_RUL_DONE;
}

static void take_trusted(edge_rul_cell *cell, const edge_rul_entry *entry) {
    edge_rul_known *known = &cell->known;
    const bool is_below = entry->point.soh < known->eol_soh - HEALTH_TIE_SOH;
    known->below = (known->below << 1 | is_below) & RECENT_MASK;
    known->above = (known->above << 1 | !is_below) & RECENT_MASK;
    edge_rul_record_absorb(&known->record, &entry->point);
    edge_rul_history_absorb(&known->history, &known->weighting, &entry->point);
#if EDGE_RUL_SIGNALS
    edge_rul_signals_absorb(&cell->tuned, entry);
#endif
}

/* Take a reading whose cycle number is believed. */
static void follow(edge_rul_cell *cell, edge_rul_entry entry, uint32_t time_s) {
    edge_rul_known *known = &cell->known;
    edge_rul_age *age = &known->age;
    if (!age->count) age->first_cycle = entry.point.cycle;
    if (age->count < INT32_MAX) age->count++;
    age->cycle = entry.point.cycle;
    const float skipped_years = edge_rul_clock_observe(&age->clock, age->cycle, time_s);
    if (skipped_years > 0) {
        const float size = lesser(JUDGE_FADE_PER_SKIPPED_YEAR * skipped_years, JUDGE_MOST_SKIPPED_FADE);
        known->record.steps += square(size);
        known->habits.allowance_soh = SCREEN_UNCERTAINTY_MULTIPLE * size;
    }
    if (age->clock.years < known->judged_years) edge_rul_record_rewind(&known->record, age->clock.years);
    known->judged_years = entry.point.years = age->clock.years;

    edge_rul_verdict verdict;
    edge_rul_screen_judge(cell, &entry, &verdict);
    known->distrusted = !verdict.count;
    if (verdict.restarted) {
        known->restart_flags_left = DOUBTS_RESTART_FLAG_READINGS;
        known->record.steps = 0;
        known->installed_s = 0;
        age->new_at_cycle = verdict.trusted[0].point.cycle;
    }
    if (verdict.replaces_past) {
        forget_trusted(cell);
    } else if (verdict.stepped) {
        const float after_soh = greater(verdict.trusted[0].point.soh, RECORD_LEAST_SOH);
        known->record.steps += square(logf(after_soh / greater(verdict.step_from_soh, RECORD_LEAST_SOH)));
    }
    for (int i = 0; i < verdict.count; i++) take_trusted(cell, &verdict.trusted[i]);
}

static float soh_of(const edge_rul_known *known, float amount_ah) {
    return lesser(amount_ah / known->rated_ah, CONTRACT_MOST_SOH);
}

static edge_rul_entry entry_of(const edge_rul_known *known, const edge_rul_reading *reading) {
    edge_rul_entry entry;
    const float total_soh = reading->uncertainty_ah > 0 ? soh_of(known, reading->uncertainty_ah) : -1;
    const float scale_soh = reading->scale_uncertainty_ah > 0 ? soh_of(known, reading->scale_uncertainty_ah) : -1;
    const bool is_divided = total_soh > 0 && scale_soh > 0;
    const float noise_soh = is_divided ? sqrtf(greater(square(total_soh) - square(scale_soh), 0)) : total_soh;
    const edge_rul_point point = {reading->cycle, 0, soh_of(known, reading->capacity_ah), noise_soh, scale_soh};
    entry.point = point;
#if EDGE_RUL_SIGNALS
    for (int i = 0; i < EDGE_RUL_SIGNALS; i++) entry.signals[i] = reading->signals ? reading->signals[i] : NAN;
#endif
    return entry;
}

/* Whether a reading was only sent again. A battery on standby gives the same one on another day. */
static bool is_repeat(const edge_rul_known *known, const edge_rul_reading *reading) {
    if (reading->cycle != known->newest_cycle || reading->capacity_ah != known->newest_ah) return false;
    return !reading->time_s || !known->newest_s ||
           fabsf(seconds_between(known->newest_s, reading->time_s)) < AGE_RESENT_WITHIN;
}

static bool is_wild(const edge_rul_age *age, const edge_rul_reading *reading) {
    const int32_t steps = age->count - 1;
    const float jump = (float)(reading->cycle - age->cycle);
    const float far = AGE_WILD_STEPS * greater((float)(age->cycle - age->first_cycle) / greater((float)steps, 1), 1);
    if (jump < 0) return -jump > far || (reading->cycle == 0 && age->cycle > 1);
    if (jump <= (steps ? far : AGE_WILD_SECOND_CYCLES)) return false;
    if (!reading->time_s || !age->clock.dated_s) return true;
    const float pace = greater(edge_rul_clock_pace(&age->clock), CONTRACT_USUAL_CYCLES_PER_YEAR);
    const float years = edge_rul_clock_years_at(&age->clock, reading->time_s) - age->clock.years;
    return jump > far + AGE_WILD_PER_PACE * pace * years;
}

typedef enum { BELIEVED, STARTS_AFRESH, BEARS_OUT_DOUBTED, DOUBTED } cycle_verdict;

/* A reading whose cycle number is wild waits for the next to bear it out. */
static cycle_verdict judge_cycle(const edge_rul_cell *cell, const edge_rul_reading *reading) {
    const edge_rul_age *age = &cell->known.age;
    const int32_t cycle = reading->cycle, doubted_cycle = cell->tuned.doubted.point.cycle;
    const bool has_lasted = age->doubted == AGE_MOST_WILD_READINGS;
    if (!age->count || !is_wild(age, reading)) return BELIEVED;
    if (age->count <= AGE_MOST_WILD_READINGS && cycle < age->first_cycle - AGE_WILD_STEPS) return STARTS_AFRESH;
    if (age->doubted && age->cycle < doubted_cycle && doubted_cycle < cycle + has_lasted) return BEARS_OUT_DOUBTED;
    return cycle > age->cycle || !has_lasted ? DOUBTED : BELIEVED;
}

edge_rul_result edge_rul_cell_absorb_reading(edge_rul_cell *cell, const edge_rul_reading *reading) {
    edge_rul_known *known = &cell->known;
    if (!is_initialised(cell)) return EDGE_RUL_DAMAGED;
    if (!is_amount(reading->capacity_ah) || reading->cycle < 0 || reading->cycle > RATINGS_MOST_CYCLES ||
        !is_amount_or_blank(reading->uncertainty_ah) || !is_amount_or_blank(reading->scale_uncertainty_ah)) {
        return EDGE_RUL_BAD_READING;
    }
    if (is_repeat(known, reading)) return EDGE_RUL_DONE;
    const cycle_verdict verdict = judge_cycle(cell, reading);
    if (verdict == BELIEVED && reading->cycle < known->age.cycle) return EDGE_RUL_BAD_READING;

    known->newest_cycle = reading->cycle;
    known->newest_ah = reading->capacity_ah;
    known->newest_s = reading->time_s;
    if (known->restart_flags_left) known->restart_flags_left--;
    if (verdict == DOUBTED) {
        cell->tuned.doubted = entry_of(known, reading);
        cell->tuned.doubted_s = reading->time_s;
        if (known->age.doubted < AGE_MOST_WILD_READINGS) known->age.doubted++;
        known->distrusted = true;
        return EDGE_RUL_DONE;
    }
    known->age.doubted = 0;
    if (verdict == STARTS_AFRESH) start_count(cell);
    if (verdict == BEARS_OUT_DOUBTED) follow(cell, cell->tuned.doubted, cell->tuned.doubted_s);
    follow(cell, entry_of(known, reading), reading->time_s);
    return EDGE_RUL_DONE;
}

edge_rul_result edge_rul_cell_estimate(const edge_rul_cell *cell, edge_rul_life *life) {
    const edge_rul_known *known = &cell->known;
    if (!is_initialised(cell)) return EDGE_RUL_DAMAGED;
    if (known->newest_cycle == EDGE_RUL_UNKNOWN) return EDGE_RUL_NO_READING;
    life->cycle = known->newest_cycle;
    life->rul_cycles = life->rul_low = life->rul_high = life->eol_cycle = EDGE_RUL_UNKNOWN;
    life->rul_days = life->rul_days_low = life->rul_days_high = EDGE_RUL_UNKNOWN;
    life->soh = life->soh_low = life->soh_high = NAN;
    life->status = EDGE_RUL_STATUS_WARMING_UP;
    life->flags = known->distrusted ? EDGE_RUL_FLAG_OUTLIER : 0u;
    if (known->restart_flags_left) life->flags |= EDGE_RUL_FLAG_RESTARTED;
    if (known->record.count) edge_rul_answer(cell, life);
    return EDGE_RUL_DONE;
}

edge_rul_result edge_rul_cell_update_reading(edge_rul_cell *cell, const edge_rul_reading *reading,
                                             edge_rul_life *life) {
    const edge_rul_result result = edge_rul_cell_absorb_reading(cell, reading);
    return result == EDGE_RUL_DONE ? edge_rul_cell_estimate(cell, life) : result;
}

edge_rul_result edge_rul_cell_absorb(edge_rul_cell *cell, int32_t cycle, float capacity_ah, const float *signals) {
    const edge_rul_reading reading = {cycle, capacity_ah, 0, 0, 0, signals};
    return edge_rul_cell_absorb_reading(cell, &reading);
}

edge_rul_result edge_rul_cell_update(edge_rul_cell *cell, int32_t cycle, float capacity_ah, const float *signals,
                                     edge_rul_life *life) {
    const edge_rul_reading reading = {cycle, capacity_ah, 0, 0, 0, signals};
    return edge_rul_cell_update_reading(cell, &reading, life);
}
