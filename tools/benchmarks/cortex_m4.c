/* Runs the readings in readings.h on an emulated Cortex-M4, and prints each estimate with what it cost.
 * The stack is the most that the update, sealing or restoring took. */
#include <stdio.h>

#include "edge_rul_estimator.h"
#include "readings.h"

#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018)
#define SYSTICK_MASK 0xFFFFFFu
#define INSTRUCTIONS_PER_TICK 40u /* a 25 MHz clock, where QEMU runs one instruction a nanosecond */
#define PAINTED_WORDS 4096
#define PAINT 0xA5C3E187u

static edge_rul_cell cell;

int main(void) {
    const edge_rul_settings settings = {RATED_AH, 0, 0};
    volatile uint32_t *top;
    edge_rul_life life;
    if (edge_rul_cell_init(&cell, &settings)) return 1;
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_CONTROL = 5;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (size_t i = 0; i < sizeof readings / sizeof readings[0]; i++) {
        if (i % EVERY) {
            if (edge_rul_cell_absorb_reading(&cell, &readings[i])) return 1;
            continue;
        }
        int words = PAINTED_WORDS;
        for (int word = 1; word <= PAINTED_WORDS; word++) top[-word] = PAINT;
        const uint32_t before = SYSTICK_VALUE;
        if (edge_rul_cell_update_reading(&cell, &readings[i], &life)) return 1;
        const uint32_t ticks = (before - SYSTICK_VALUE) & SYSTICK_MASK;
        edge_rul_cell_seal(&cell);
        if (edge_rul_cell_restore(&cell, &cell, sizeof cell)) return 1;
        while (top[-words] == PAINT) words--;
        printf("%ld %ld %ld %lu %d %u\n", (long)life.rul_cycles, (long)life.rul_low, (long)life.rul_high,
               (unsigned long)(ticks * INSTRUCTIONS_PER_TICK), 4 * words, (unsigned)sizeof cell);
    }
    return 0;
}
