/* Drives the C interface as careless firmware might. It exits 0 if every expectation holds. */
#include <assert.h>
#include <math.h>
#include <string.h>

#include "edge_rul_estimator.h"

#ifndef RUNS
#define RUNS 24
#endif

static uint32_t seed = 1;

static uint32_t draw(uint32_t bound) { return ((seed = seed * 1664525u + 1013904223u) >> 8) % bound; }

static void age(edge_rul_cell *cell, int32_t from, int32_t to) {
    for (int32_t cycle = from; cycle < to; cycle++) {
        assert(edge_rul_cell_absorb(cell, cycle, 2 - 0.0005f * (float)cycle, NULL) == EDGE_RUL_DONE);
    }
}

static void bad_settings_and_readings_change_nothing(edge_rul_cell *cell) {
    const edge_rul_settings settings[] = {{NAN, 0, 0}, {-2, 0, 0}, {INFINITY, 0, 0}, {2, 2, 0}, {2, 0, NAN}};
    const float capacities_ah[] = {NAN, INFINITY, -INFINITY, -0.1f};
    const int32_t cycles[] = {INT32_MIN, -1, 297, INT32_MAX};
    const edge_rul_cell before = *cell;
    edge_rul_life life;
    for (int i = 0; i < 5; i++) assert(edge_rul_cell_init(cell, &settings[i]) == EDGE_RUL_BAD_SETTINGS);
    for (int i = 0; i < 4; i++) {
        assert(edge_rul_cell_update(cell, 300, capacities_ah[i], NULL, &life) == EDGE_RUL_BAD_READING);
        assert(edge_rul_cell_update(cell, cycles[i], 1.85f, NULL, &life) == EDGE_RUL_BAD_READING);
    }
    for (int i = 1; i < 4; i++) {
        const edge_rul_reading noisy = {300, 1.85f, 0, capacities_ah[i], 0, NULL};
        const edge_rul_reading scaled = {300, 1.85f, 0, 0, capacities_ah[i], NULL};
        assert(edge_rul_cell_absorb_reading(cell, &noisy) == EDGE_RUL_BAD_READING);
        assert(edge_rul_cell_absorb_reading(cell, &scaled) == EDGE_RUL_BAD_READING);
        assert(edge_rul_cell_set_calendar(cell, 1, capacities_ah[i]) == EDGE_RUL_BAD_SETTINGS);
    }
    age(cell, 299, 300);
    assert(!memcmp(cell, &before, sizeof before));
}

static void a_sealed_state_continues_exactly_and_damage_is_refused(edge_rul_cell *cell) {
    unsigned char flash[sizeof *cell + 1], *saved = flash + 1;
    edge_rul_cell restored;
    edge_rul_cell_seal(cell);
    memcpy(saved, cell, sizeof *cell);
    assert(edge_rul_cell_restore(&restored, saved, sizeof restored) == EDGE_RUL_DONE);
    for (size_t i = 0; i < sizeof restored; i += 7) {
        saved[i] ^= 16;
        assert(edge_rul_cell_restore(&restored, saved, sizeof restored) == EDGE_RUL_DAMAGED);
        saved[i] ^= 16;
    }
    assert(edge_rul_cell_restore(&restored, saved, sizeof restored - 1) == EDGE_RUL_DAMAGED);
    for (int erased = 0; erased <= 0xFF; erased += 0xFF) {
        memset(flash, erased, sizeof flash);
        assert(edge_rul_cell_restore(&restored, flash, sizeof flash) == EDGE_RUL_DAMAGED);
    }
    age(cell, 300, 600);
    age(&restored, 300, 600);
    assert(!memcmp(cell, &restored, sizeof restored));
}

static void any_valid_readings_give_ordered_estimates(void) {
    const float amounts[] = {0, 1e-40f, 0.1f, 1, 1.5f, 1.9f, 2, 2.9f, 50, 3e38f, NAN, -3e38f};
    const int32_t gaps[] = {0, 1, 1, 30, 5000, 9000000};
    const int32_t waits_s[] = {86400, 0, 60, 3000000, 40000000, -90000, -50000000, 700000000};
    for (int run = 0; run < RUNS; run++) {
        const edge_rul_settings settings = {2, 0.1f * (float)draw(20), (float)(draw(3) * draw(100000))};
        edge_rul_cell cell;
        edge_rul_life life;
        float capacity_ah = amounts[draw(10)], signals[EDGE_RUL_SIGNALS + 1];
        int32_t cycle = 0;
        uint32_t time_s = 1600000000;
        assert(edge_rul_cell_init(&cell, &settings) == EDGE_RUL_DONE);
        assert(edge_rul_cell_estimate(&cell, &life) == EDGE_RUL_NO_READING);
        assert(edge_rul_cell_set_calendar(&cell, draw(3) * 900000000, (float)(draw(2) * draw(100))) == EDGE_RUL_DONE);
        for (int i = 0; i < 50; i++) {
            capacity_ah = draw(6) ? 0.995f * capacity_ah : amounts[draw(10)];
            for (int j = 0; j <= EDGE_RUL_SIGNALS; j++) signals[j] = amounts[draw(12)];
            cycle += gaps[draw(1 + (uint32_t)run % 6)];
            time_s += (uint32_t)waits_s[draw(1 + (uint32_t)run % 8)];
            const float noise_ah = run % 5 < 2 ? amounts[draw(11)] : 0, scale_ah = run % 5 ? 0 : amounts[draw(11)];
            const uint32_t told_s = run % 7 && draw(9) ? time_s : 0;
            const edge_rul_reading reading = {cycle, capacity_ah, told_s, noise_ah, scale_ah, signals};
            assert(edge_rul_cell_absorb_reading(&cell, &reading) == EDGE_RUL_DONE);
            if (draw(10)) continue;
            assert(edge_rul_cell_estimate(&cell, &life) == EDGE_RUL_DONE);
            assert(cell.known.record.count ? life.soh_low <= life.soh && life.soh <= life.soh_high : isnan(life.soh));
            assert(life.rul_days_high == EDGE_RUL_UNKNOWN || life.rul_days_low <= life.rul_days_high);
            assert(life.rul_cycles == EDGE_RUL_UNKNOWN || (0 <= life.rul_low && life.rul_low <= life.rul_cycles));
            assert(life.rul_high == EDGE_RUL_UNKNOWN || life.rul_cycles <= life.rul_high);
        }
    }
}

int main(void) {
    const edge_rul_settings settings = {2, 0, 0};
    edge_rul_cell cell;
    memset(&cell, 0, sizeof cell);
    assert(edge_rul_cell_absorb(&cell, 1, 2, NULL) == EDGE_RUL_DAMAGED);
    assert(edge_rul_cell_init(&cell, &settings) == EDGE_RUL_DONE);
    age(&cell, 1, 300);
    bad_settings_and_readings_change_nothing(&cell);
    a_sealed_state_continues_exactly_and_damage_is_refused(&cell);
    any_valid_readings_give_ordered_estimates();
    return 0;
}
