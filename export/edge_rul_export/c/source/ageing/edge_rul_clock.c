/* Counts the years since the first dated reading, through a clock that may be unset or may step either way.
 * This follows edge_rul/models/clock.py. */
#include "edge_rul_private.h"

#define YEAR_S (CONTRACT_YEAR_DAYS * 86400)
#define UNIX_YEAR 1970

static float years_between(uint32_t from_s, uint32_t to_s) { return seconds_between(from_s, to_s) / YEAR_S; }

static bool is_set(uint32_t time_s) {
    const float year = UNIX_YEAR + years_between(0, time_s);
    return CLOCK_FIRST_YEAR <= year && year < CLOCK_LAST_YEAR + 1;
}

static int32_t dated_cycle(const edge_rul_clock *clock) {
    return clock->marks ? clock->mark_cycles[clock->marks - 1] : 0;
}

/* What so many cycles have taken so far, and no longer than a reading usually does if they are few. */
static float usual_years(const edge_rul_clock *clock, int32_t cycles) {
    const int32_t done = dated_cycle(clock) - clock->first_cycle;
    return done ? clock->dated_years * (float)cycles / greater((float)done, (float)clock->gaps) : 0;
}

static bool is_pause(const edge_rul_clock *clock, float excess) {
    if (!(clock->dated_years > 0) || excess < CLOCK_LEAST_PAUSE_YEARS) return false;
    const float due_cycles = excess * (float)(dated_cycle(clock) - clock->first_cycle) / clock->dated_years;
    return excess > CLOCK_PAUSE_PER_GAP * clock->dated_years / (float)clock->gaps &&
           (due_cycles > CLOCK_PAUSE_CYCLES || excess > CLOCK_PACE_YEARS);
}

/* A step back undoes a step forward, or else leaves the clock behind until a like step forward. */
static float stepped_back(edge_rul_clock *clock, float years, float usual) {
    if (fabsf(years - clock->uncounted) < clock->uncounted / 2) {
        clock->pause = clock->uncounted = 0;
    } else if (years < clock->last_counted + CLOCK_LEAST_PAUSE_YEARS) {
        return -lesser(years, clock->last_counted);
    } else {
        clock->behind += usual + years;
    }
    return usual;
}

/* The part of a gap on the clock that ages the battery. A pause counts only once there has been another like it. */
static float counted_years(edge_rul_clock *clock, float elapsed, int32_t cycles, float *skipped_years) {
    const float usual = usual_years(clock, cycles), excess = elapsed - usual;
    float counted = elapsed;
    if (elapsed < 0) {
        counted = stepped_back(clock, -elapsed, usual);
    } else if (clock->behind > 0 && excess > clock->behind / 2) {
        counted = greater(elapsed - clock->behind, 0);
        clock->behind = 0;
    } else if (elapsed > CLOCK_LONGEST_GAP_YEARS) {
        counted = usual;
    } else if (is_pause(clock, excess)) {
        clock->uncounted = *skipped_years = excess > CLOCK_LONE_PAUSE_RATIO * clock->pause ? excess : 0;
        counted = clock->uncounted > 0 ? usual : elapsed;
        clock->pause = greater(clock->pause, excess);
    }
    clock->last_counted = greater(counted, 0);
    return counted;
}

/* Cycles that share a date, or that were sent together, wait until time has passed. */
static void time_cycles(edge_rul_clock *clock, int32_t cycle) {
    const int32_t cycles = cycle - clock->first_cycle - clock->timed_cycles;
    const float years = clock->years - clock->ticked_years;
    if (cycles <= 0 || (float)cycles >= years * CLOCK_MOST_CYCLES_PER_YEAR) return;
    clock->log_years += (float)cycles * logf(years / (float)cycles);
    clock->timed_cycles += cycles;
    clock->ticked_years = clock->years;
}

static void mark(edge_rul_clock *clock, int32_t cycle) {
    float *years = clock->mark_years;
    int32_t count = clock->marks;
    while (count && years[count - 1] > clock->years) count--;
    if (count > 1) {
        const float gap = greater(years[count - 1] - years[count - 2], clock->years - years[count - 1]);
        if (gap < 1.0f / CLOCK_MARKS_PER_YEAR) count--;
    }
    if (count == EDGE_RUL_MOST_MARKS) {
        for (int i = 1; i < count; i++) {
            years[i - 1] = years[i];
            clock->mark_cycles[i - 1] = clock->mark_cycles[i];
        }
        count--;
    }
    years[count] = clock->years;
    clock->mark_cycles[count] = cycle;
    clock->marks = count + 1;
}

float edge_rul_clock_observe(edge_rul_clock *clock, int32_t cycle, uint32_t time_s) {
    const int32_t cycles = cycle - dated_cycle(clock);
    const float elapsed = years_between(clock->dated_s, time_s);
    float skipped_years = 0;
    if (!is_set(time_s)) {
        clock->years = clock->dated_years + usual_years(clock, cycles);
        return 0;
    }
    /* Times that come too soon say when a log was sent, or follow one that was wrong. The count then starts later. */
    if (!clock->dated_s || (!clock->gaps && elapsed * CLOCK_MOST_CYCLES_PER_YEAR < greater((float)cycles, 1))) {
        clock->first_cycle = cycle;
        clock->marks = 0;
    } else {
        clock->years = clock->dated_years + counted_years(clock, elapsed, cycles, &skipped_years);
        if (clock->gaps < INT32_MAX) clock->gaps++;
        time_cycles(clock, cycle);
    }
    clock->dated_s = time_s;
    clock->dated_years = clock->years;
    mark(clock, cycle);
    return skipped_years;
}

/* The pace is taken over the newest whole years, so that seasons of rest count. */
float edge_rul_clock_pace(const edge_rul_clock *clock) {
    const int32_t last = clock->marks - 1, *cycles = clock->mark_cycles;
    if (last < 1) return -1;
    const float *years = clock->mark_years, elapsed = years[last] - years[0];
    const int span = (int)lesser(elapsed, CLOCK_PACE_YEARS);
    if (!span) {
        const float done = (float)(cycles[last] - cycles[0]);
        return done < elapsed * CLOCK_MOST_CYCLES_PER_YEAR ? done / elapsed : -1;
    }
    const float from_years = years[last] - (float)span;
    int after = 1;
    while (after < last && years[after] <= from_years) after++;
    const float gap = years[after] - years[after - 1], share = gap > 0 ? (years[after] - from_years) / gap : 0;
    return ((float)(cycles[last] - cycles[after]) + share * (float)(cycles[after] - cycles[after - 1])) / (float)span;
}

/* A clock that has been reset to some early year gives no date to count from. */
float edge_rul_clock_years_at(const edge_rul_clock *clock, uint32_t time_s) {
    return clock->dated_years + years_between(clock->dated_s, time_s) - (clock->behind < 1 ? 0 : clock->behind);
}

void edge_rul_clock_years_for(const edge_rul_clock *clock, const float cycles[3], float years[3]) {
    const float pace = edge_rul_clock_pace(clock);
    for (int i = 0; i < 3; i++) years[i] = pace > 0 ? cycles[i] / pace : INFINITY;
    /* A lone pause may be a first winter's, until the battery has been in use for a whole year. */
    if (clock->uncounted > 0) {
        if (clock->uncounted < CLOCK_LONGEST_WINTER_YEARS && clock->years < 1) {
            years[HIGH] = years[HIGH] / (1 - clock->uncounted) + clock->uncounted;
        }
    } else if (years[LOW] < INFINITY) {
        years[LOW] = greater(years[LOW] * greater(1 - clock->pause, 0), years[LOW] - clock->pause);
        years[HIGH] += clock->pause;
    }
}
