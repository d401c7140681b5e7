/* Estimates a battery's health and remaining useful life from one capacity reading at a time.
 * It does not measure capacity: your firmware does that.
 *
 * The code uses no heap, no operating system and no mutable globals. Different cells may be updated from different
 * threads. It refuses to compile with -ffast-math, which would stop it from recognising NaN.
 */
#ifndef EDGE_RUL_ESTIMATOR_H
#define EDGE_RUL_ESTIMATOR_H

#include <stddef.h>
#include <stdint.h>

#include "edge_rul_cell.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Stands for a number of cycles or days that is not known, or that lies beyond the forecast's horizon. */
#define EDGE_RUL_UNKNOWN (-1)

#define EDGE_RUL_FLAG_OUTLIER 1u    /* This reading's capacity or cycle number was distrusted. */
#define EDGE_RUL_FLAG_UNFAMILIAR 2u /* The cell is unlike those that the model was trained on. */
#define EDGE_RUL_FLAG_TOO_EARLY 4u  /* The fade cannot be told from noise yet; rated_cycles would help. */
#define EDGE_RUL_FLAG_RESTARTED 8u  /* Capacity stepped up as with a new pack, so the earlier history was dropped. */

/* A call that does not return EDGE_RUL_DONE has changed nothing. */
typedef enum {
    EDGE_RUL_DONE = 0,
    EDGE_RUL_BAD_SETTINGS, /* A rating is missing or not finite, or eol_ah is not below rated_ah. */
    EDGE_RUL_BAD_READING,  /* An amount is negative or not finite, or the cycle is out of range or goes back. */
    EDGE_RUL_NO_READING,   /* There is nothing to estimate from yet. */
    EDGE_RUL_OTHER_MODEL,  /* The state is whole, but a later release saved it in a form that this one cannot read. */
    EDGE_RUL_DAMAGED       /* The bytes are erased, cut short or altered, or the cell is not initialised. */
} edge_rul_result;

typedef enum {
    EDGE_RUL_STATUS_WARMING_UP = 0,
    EDGE_RUL_STATUS_OK,
    EDGE_RUL_STATUS_BEYOND_HORIZON,
    EDGE_RUL_STATUS_END_OF_LIFE
} edge_rul_status;

/* Zero selects the default. */
typedef struct {
    float rated_ah;     /* The capacity when new. The general model has no default for it. */
    float eol_ah;       /* The capacity at end of life; by default the model's share of rated, or 80%. */
    float rated_cycles; /* The data sheet's cycles to 80%; by default unknown. */
} edge_rul_settings;

/* Zero stands for what is not known, and so does NaN for an uncertainty. */
typedef struct {
    int32_t cycle;
    float capacity_ah;
    uint32_t time_s;            /* Unix time. One before 1991 is that of a clock that is not set. */
    float uncertainty_ah;       /* One standard deviation of the capacity. */
    float scale_uncertainty_ah; /* The part of it that all readings share, such as a current sensor's gain. */
    const float *signals;       /* EDGE_RUL_SIGNALS values in the order of EDGE_RUL_SIGNAL_NAMES; NaN is a blank. */
} edge_rul_reading;

typedef struct {
    int32_t cycle;
    int32_t rul_cycles, rul_low, rul_high; /* The cycles left, and their 90% interval. */
    int32_t eol_cycle;
    float soh; /* The capacity over the rated one, or NaN if no reading is trusted yet. */
    edge_rul_status status;
    uint32_t flags;
    float soh_low, soh_high;                       /* The health's 90% interval. */
    int32_t rul_days, rul_days_low, rul_days_high; /* The days left and their 90% interval, if readings have times. */
} edge_rul_life;

/* Start following a new battery. An edge_rul_cell holds no pointer, so it can be copied and stored as it is. */
edge_rul_result edge_rul_cell_init(edge_rul_cell *cell, const edge_rul_settings *settings);

/* Tell when the battery was new, in Unix time, and the data sheet's years to 80%. Zero stands for unknown. */
edge_rul_result edge_rul_cell_set_calendar(edge_rul_cell *cell, uint32_t installed_s, float rated_years);

/* Take one reading and estimate. Cycles may skip or repeat, and a reading that is sent again changes nothing. */
edge_rul_result edge_rul_cell_update_reading(edge_rul_cell *cell, const edge_rul_reading *reading, edge_rul_life *life);

/* The two halves of an update. Absorbing is cheap, so use it alone to catch up on a history. */
edge_rul_result edge_rul_cell_absorb_reading(edge_rul_cell *cell, const edge_rul_reading *reading);
edge_rul_result edge_rul_cell_estimate(const edge_rul_cell *cell, edge_rul_life *life);

/* The same, for a reading that has no time and no uncertainty. `signals` may be NULL. */
edge_rul_result edge_rul_cell_update(edge_rul_cell *cell, int32_t cycle, float capacity_ah, const float *signals,
                                     edge_rul_life *life);
edge_rul_result edge_rul_cell_absorb(edge_rul_cell *cell, int32_t cycle, float capacity_ah, const float *signals);

/* Set the checksum. Call this just before you write the sizeof(edge_rul_cell) bytes of the cell to flash. */
void edge_rul_cell_seal(edge_rul_cell *cell);

/* Check sealed bytes, and continue from them, whichever model saved them. They need no alignment, and may be `cell`
 * itself. Another model's state may be longer than this one's, so `size` may cover the whole area that holds it. */
edge_rul_result edge_rul_cell_restore(edge_rul_cell *cell, const void *bytes, size_t size);

#ifdef __cplusplus
}
#endif

#endif
