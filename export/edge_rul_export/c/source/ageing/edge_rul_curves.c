/* The bank of ageing curves, for one battery. This follows edge_rul/models/ageing/curves.py. */
#include "edge_rul_private.h"

#define MOST_LOG_LOSS 27.0f /* keeps the squares of the losses finite */

static edge_rul_log_normal from_sheet(float rated) {
    const edge_rul_log_normal life = {rated * MODEL_PER_RATED_MEDIAN, MODEL_PER_RATED_SPREAD};
    return life;
}

static void set_lives(edge_rul_curves *curves, const edge_rul_known *known, float bench) {
    /* A cell that is made to last many cycles keeps well too. */
    const float sturdiness = known->rated_cycles > 0 ? known->rated_cycles / MODEL_CYCLES_TO_80_MEDIAN : 1;
    const float bench_share = powf(MODEL_BENCH_CYCLES_TO_80_MEDIAN / MODEL_CYCLES_TO_80_MEDIAN, bench);
    const edge_rul_log_normal by_time = {MODEL_YEARS_TO_90_MEDIAN * sturdiness, MODEL_YEARS_TO_90_SPREAD};
    const edge_rul_log_normal by_cycles = {MODEL_CYCLES_TO_80_MEDIAN * bench_share, MODEL_CYCLES_TO_80_SPREAD};
    curves->time_loss = known->rated_years > 0 ? CURVES_LOSS_AT_80 : CURVES_LOSS_AT_90;
    curves->by_time = known->rated_years > 0 ? from_sheet(known->rated_years) : by_time;
    curves->by_cycles = known->rated_cycles > 0 ? from_sheet(known->rated_cycles) : by_cycles;
}

/* Set the knots' ages and the present one, from the first knot on. The pace fills in the times of undated readings. */
void edge_rul_curves_start(edge_rul_curves *curves, const edge_rul_known *known, const edge_rul_use *use, float bench) {
    const int count = curves->count = (int)known->record.length;
    float *cycles = curves->cycles, *years = curves->years;
    float first_cycle = cycles[count] = use->cycle, first_years = years[count] = use->years, last = -INFINITY;
    for (int i = 0; i < count; i++) {
        cycles[i] = known->record.knots[i].cycle;
        years[i] = known->record.knots[i].years;
        if (use->is_dated) {
            years[i] -= greater(use->dated_from_cycle - cycles[i], 0) / greater(use->pace, CURVES_LEAST_PACE);
        }
        first_cycle = lesser(first_cycle, cycles[i]);
        first_years = lesser(first_years, years[i]);
        last = greater(last, use->is_dated ? years[i] : cycles[i]);
    }
    for (int i = 0; i <= count; i++) {
        cycles[i] -= first_cycle;
        years[i] -= first_years;
    }
    curves->use = use;
    curves->span = greater(last - (use->is_dated ? first_years : first_cycle), 1e-9f);
    curves->counted = greater(first_cycle - use->new_at_cycle - 1, 0);
    curves->start_years = greater(first_years - use->installed_years, 0);
    curves->pace_factor = powf(CURVES_BENCH_PACE, bench);
    set_lives(curves, known, bench);
}

void edge_rul_shape_start(const edge_rul_curves *curves, int number, edge_rul_shape *shape) {
    const edge_rul_use *use = curves->use;
    shape->time_power = SHAPE(time_power, number);
    shape->cycle_power = SHAPE(cycle_power, number);
    /* Two independent amplitudes are the same as their ratio, which is part of the shape, and a common factor. */
    const float time_spread = shape->time_power * curves->by_time.spread;
    const float cycle_spread = shape->cycle_power * curves->by_cycles.spread;
    const float ratio_spread = length_of(time_spread, cycle_spread), tilt = SHAPE(balance, number) / ratio_spread;
    shape->spread = time_spread * cycle_spread / ratio_spread;
    shape->log_a =
        logf(curves->time_loss) - shape->time_power * logf(curves->by_time.median) - tilt * square(time_spread);
    shape->log_b =
        logf(CURVES_LOSS_AT_80) - shape->cycle_power * logf(curves->by_cycles.median) + tilt * square(cycle_spread);

    const float pace = shape->pace = use->is_dated ? use->pace : SHAPE(cycles_per_year, number) * curves->pace_factor;
    const float unseen_years = SHAPE(unseen_years, number), counted = curves->counted;
    shape->start_cycles = counted + unseen_years * pace;
    if (!use->is_dated) {
        shape->start_years = unseen_years + counted / pace;
    } else if (!use->has_installed) {
        shape->start_years =
            unseen_years + lesser(counted / greater(pace, CURVES_LEAST_PACE), CURVES_MOST_COUNTED_YEARS);
    } else {
        shape->start_years = curves->start_years;
        shape->start_cycles = greater(counted, curves->start_years * pace);
    }
}

float edge_rul_shape_loss(const edge_rul_curves *curves, const edge_rul_shape *shape, int knot, float distance) {
    const bool is_dated = curves->use->is_dated;
    const float cycles = curves->cycles[knot] + (is_dated ? distance * shape->pace : distance);
    const float years = is_dated ? curves->years[knot] + distance : cycles / shape->pace;
    const float by_time = shape->log_a + shape->time_power * quick_log(shape->start_years + years + 1e-9f);
    const float by_cycles = shape->log_b + shape->cycle_power * quick_log(shape->start_cycles + cycles + 1e-6f);
    return quick_exp(lesser(by_time, MOST_LOG_LOSS)) + quick_exp(lesser(by_cycles, MOST_LOG_LOSS));
}
