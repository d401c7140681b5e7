/* Seals a cell's state, and restores one that this model, another model or release 1.1.0 saved. */
#include "edge_rul_private.h"

#define CRC32_POLYNOMIAL 0xEDB88320u
#define WORD sizeof(uint32_t)

/* Release 1.1.0 stored this, a screen of any size, an edge_rul_history, and the means of any signals. */
typedef struct {
    uint32_t checksum, version, model;
    float rated_ah, eol_soh, rated_cycles, newest_ah, soh;
    int32_t newest_cycle, ended_cycle, crossed_cycle, crossed_count, distrusted, restart_flags_left;
} first_head;

/* The end of that screen. */
typedef struct {
    int32_t count, newest_cycle;
    float noise_soh, best_soh, drift_soh, drift_cycles;
} first_screen;

#define FIRST_VERSION 1u
#define FIRST_PLAIN_BYTES 2332u /* without signals */
#define FIRST_MOST_SIGNALS 16u
#define FIRST_HELD_POINTS 17u /* in the screen, each with its signals */

static uint32_t word_at(const unsigned char *bytes) {
    uint32_t word;
    memcpy(&word, bytes, WORD);
    return word;
}

/* The CRC-32 of everything after the checksum itself. */
static uint32_t checksum_of(const unsigned char *bytes, size_t size) {
    uint32_t crc = UINT32_MAX;
    for (size_t i = WORD; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1u ? CRC32_POLYNOMIAL : 0u);
    }
    return ~crc;
}

void edge_rul_cell_seal(edge_rul_cell *cell) {
    cell->checksum = checksum_of((const unsigned char *)cell, sizeof *cell);
}

/* Release 1.1.0 believed a wild cycle number and then refused all others, so that can only be its newest reading. */
static void forget_any_wild_cycle(edge_rul_history *history) {
    const int32_t clean = (history->count - 1) / history->run; /* the knots without the newest reading */
    if (clean < 1) return;
    const float last_cycle = history->knot_cycles[clean - 1], run = (float)history->run;
    const float step = greater((last_cycle - (float)history->first_cycle) / ((float)clean * run), 1);
    if ((float)history->newest_cycle - last_cycle < AGE_WILD_SECOND_CYCLES + AGE_WILD_STEPS * step * run) return;
    history->length = clean;
    history->count = clean * history->run;
    history->cycle_sum = history->soh_sum = 0;
    history->newest_cycle = (int32_t)last_cycle;
    history->newest_soh = history->earlier_soh;
}

/* The history's knots become the record's, and its roughness tells the noise that their means no longer show. */
static void rebuild_record(const edge_rul_history *history, edge_rul_record *record) {
    const int32_t open = history->count % history->run;
    for (int32_t i = 0; i < history->length + (open > 0); i++) {
        const float readings = (float)(i < history->length ? history->run : open);
        const float cycle = i < history->length ? history->knot_cycles[i] : history->cycle_sum / readings;
        const float soh = i < history->length ? history->knot_soh[i] : history->soh_sum / readings;
        const edge_rul_knot knot = {readings / square(RECORD_USUAL_NOISE_SOH), cycle, 0, 0, 1, 0, soh};
        edge_rul_record_add_knot(record, knot);
    }
    const edge_rul_point newest = {history->newest_cycle, 0, history->newest_soh, -1, -1};
    const float compared_soh = greater((float)history->count - 2, 1) * RECORD_USUAL_NOISE_SOH;
    record->before = record->newest = newest;
    record->count = history->count;
    record->since_step = history->count > 0;
    record->mean_miss = history->rough_sum / compared_soh / sqrtf(1.5f); /* a miss has the noise of 1.5 readings */
    record->mean_rise = history->rise_sum / compared_soh;
}

static void take_up_first_version(edge_rul_known *known, const unsigned char *saved, size_t history_at) {
    edge_rul_history *history = &known->history;
    first_head head;
    first_screen screen;
    memcpy(&head, saved, sizeof head);
    memcpy(&screen, saved + history_at - sizeof screen, sizeof screen);
    memcpy(history, saved + history_at, sizeof *history);
    forget_any_wild_cycle(history);
    rebuild_record(history, &known->record);
    known->rated_ah = head.rated_ah;
    known->eol_soh = head.eol_soh;
    known->rated_cycles = head.rated_cycles;
    if (!history->count) return;
    const bool is_wild = head.newest_cycle - history->newest_cycle > AGE_WILD_SECOND_CYCLES;
    known->newest_ah = head.newest_ah;
    known->newest_cycle = known->age.cycle = is_wild ? history->newest_cycle : head.newest_cycle;
    known->age.first_cycle = history->first_cycle;
    known->age.count = history->count;
    known->distrusted = head.distrusted;
    known->restart_flags_left = head.restart_flags_left;
    known->below = head.ended_cycle == EDGE_RUL_UNKNOWN ? 0 : EDGE_RUL_CONFIRMED;
    const edge_rul_habits habits = {
        screen.count, (float)history->newest_cycle, screen.noise_soh, screen.drift_soh, screen.drift_cycles, 0, 0};
    known->habits = habits;
}

/* That state does not say how many signals it has, so each number is tried against the checksum. */
static bool read_first_version(edge_rul_known *known, const unsigned char *saved, size_t size) {
    for (size_t signals = 0; signals <= FIRST_MOST_SIGNALS; signals++) {
        const size_t in_screen = FIRST_HELD_POINTS * signals * WORD, means = signals ? (2 + 4 * signals) * WORD : 0;
        const size_t whole = FIRST_PLAIN_BYTES + in_screen + means;
        if (whole <= size && word_at(saved) == checksum_of(saved, whole)) {
            take_up_first_version(known, saved, whole - means - sizeof known->history);
            return true;
        }
    }
    return false;
}

edge_rul_result edge_rul_cell_restore(edge_rul_cell *cell, const void *bytes, size_t size) {
    const unsigned char *saved = (const unsigned char *)bytes;
    if (size < offsetof(edge_rul_cell, known)) return EDGE_RUL_DAMAGED;
    edge_rul_cell fresh; /* `saved` may be `cell` itself */
    edge_rul_start(&fresh);
    const uint32_t version = word_at(saved + offsetof(edge_rul_cell, version));
    if (version == FIRST_VERSION) {
        if (!read_first_version(&fresh.known, saved, size)) return EDGE_RUL_DAMAGED;
    } else {
        const uint32_t whole = word_at(saved + offsetof(edge_rul_cell, size));
        if (whole < offsetof(edge_rul_cell, known) || whole > size) return EDGE_RUL_DAMAGED;
        if (word_at(saved) != checksum_of(saved, whole)) return EDGE_RUL_DAMAGED;
        if (version != EDGE_RUL_STATE_VERSION || whole < offsetof(edge_rul_cell, tuned)) return EDGE_RUL_OTHER_MODEL;
        if (whole == sizeof *cell && word_at(saved + offsetof(edge_rul_cell, model)) == EDGE_RUL_MODEL_ID) {
            memmove(cell, saved, sizeof *cell);
            return EDGE_RUL_DONE;
        }
        memcpy(&fresh.known, saved + offsetof(edge_rul_cell, known), sizeof fresh.known);
    }
    fresh.known.age.doubted = 0;
    edge_rul_screen_resume(&fresh);
    *cell = fresh;
    return EDGE_RUL_DONE;
}
