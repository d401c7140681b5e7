/* Continues from the state in a file, if there is one, with lines of `cycle,capacity_ah`, and saves it there again.
 * It prints the result of restoring, and then the estimate. */
#include <stdio.h>
#include <string.h>

#include "edge_rul_estimator.h"

int main(int argc, char **argv) {
    const edge_rul_settings settings = {2, 1.5f, 900};
    union {
        edge_rul_cell cell;
        unsigned char bytes[8192];
    } flash;
    edge_rul_cell *cell = &flash.cell;
    edge_rul_life life;
    float capacity_ah;
    int cycle;
    FILE *file = argc > 1 ? fopen(argv[1], "rb") : NULL;
    memset(&flash, 0xFF, sizeof flash);
    if (file && (!fread(&flash, 1, sizeof flash, file) || fclose(file))) return 1;
    const edge_rul_result result =
        file ? edge_rul_cell_restore(cell, &flash, sizeof flash) : edge_rul_cell_init(cell, &settings);
    printf("%d", (int)result);
    if (result != EDGE_RUL_DONE) return 0;
    while (scanf("%d,%f", &cycle, &capacity_ah) == 2) {
        if (edge_rul_cell_absorb(cell, cycle, capacity_ah, NULL)) return 1;
    }
    if (edge_rul_cell_estimate(cell, &life)) return 1;
    printf(" %d %d %d %f %u", (int)life.rul_cycles, (int)life.rul_low, (int)life.rul_high, (double)life.soh,
           (unsigned)life.flags);
    edge_rul_cell_seal(cell);
    return !(file = fopen(argv[1], "wb")) || !fwrite(cell, sizeof *cell, 1, file) || fclose(file);
}
