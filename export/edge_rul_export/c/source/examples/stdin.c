/* Reads lines of `cycle,capacity_ah` or `cycle,capacity_ah,unix_seconds`, and prints
 * `cycle,rul_cycles,rul_low,rul_high` for each. Unknown values are empty.
 *
 *     cc -O2 edge_rul_*.c examples/stdin.c -lm -o rul
 *     ./rul [--all] RATED_AH [EOL_AH [RATED_CYCLES [RATED_YEARS [INSTALLED_UNIX_SECONDS]]]] < cell.csv
 *
 * A model's signals come between the capacity and the time, in the order of EDGE_RUL_SIGNAL_NAMES. A header line may
 * place them and `unix_seconds` anywhere, and may name `uncertainty_ah` and `scale_uncertainty_ah`.
 * --all adds `rul_days,rul_days_low,rul_days_high,eol_cycle,soh,soh_low,soh_high,status,flags`.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../edge_rul_estimator.h"

#define MOST_COLUMNS 128
#define MOST_LINE_BYTES 4096

enum { TIME = EDGE_RUL_SIGNALS, UNCERTAINTY, SCALE_UNCERTAINTY, EXTRAS };

/* Cut a line at its commas, and return the number of fields. */
static int split(char *line, char *fields[MOST_COLUMNS]) {
    int count = 0;
    line[strcspn(line, "\r\n")] = 0;
    while (line && count < MOST_COLUMNS) {
        fields[count++] = line;
        if ((line = strchr(line, ','))) *line++ = 0;
    }
    return count;
}

/* NaN stands for a field that is not a number. */
static double number(const char *field) {
    char *end;
    const double value = strtod(field, &end);
    return end == field || end[strspn(end, " \t")] ? (double)NAN : value;
}

static uint32_t seconds(double value) { return value > 0 && value <= UINT32_MAX ? (uint32_t)value : 0; }

static int column_named(const char *name, char **fields, int count, int otherwise) {
    for (int column = 0; column < count; column++) {
        if (!strcmp(fields[column], name)) return column;
    }
    return otherwise;
}

static void find_columns(char **fields, int count, int columns[EXTRAS]) {
    const char *const names[] = EDGE_RUL_SIGNAL_NAMES;
    for (int i = 0; i < EDGE_RUL_SIGNALS; i++) columns[i] = column_named(names[i], fields, count, MOST_COLUMNS);
    columns[TIME] = column_named("unix_seconds", fields, count, columns[TIME]);
    columns[UNCERTAINTY] = column_named("uncertainty_ah", fields, count, MOST_COLUMNS);
    columns[SCALE_UNCERTAINTY] = column_named("scale_uncertainty_ah", fields, count, MOST_COLUMNS);
}

static void print_life(const edge_rul_life *life, int all) {
    const int32_t counts[] = {life->rul_cycles,   life->rul_low,       life->rul_high, life->rul_days,
                              life->rul_days_low, life->rul_days_high, life->eol_cycle};
    const float healths[] = {life->soh, life->soh_low, life->soh_high};
    printf("%ld", (long)life->cycle);
    for (int i = 0; i < (all ? 7 : 3); i++) {
        putchar(',');
        if (counts[i] != EDGE_RUL_UNKNOWN) printf("%ld", (long)counts[i]);
    }
    for (int i = 0; all && i < 3; i++) {
        putchar(',');
        if (!isnan(healths[i])) printf("%.4f", (double)healths[i]);
    }
    if (all) printf(",%d,%u", (int)life->status, (unsigned)life->flags);
    putchar('\n');
}

int main(int argc, char **argv) {
    const int all = argc > 1 && !strcmp(argv[1], "--all");
    double given[5] = {0};
    for (int i = 0; i < 5 && 1 + all + i < argc; i++) given[i] = number(argv[1 + all + i]);
    const edge_rul_settings settings = {(float)given[0], (float)given[1], (float)given[2]};
    edge_rul_cell cell;
    if (edge_rul_cell_init(&cell, &settings) || (given[4] != 0 && !seconds(given[4])) ||
        edge_rul_cell_set_calendar(&cell, seconds(given[4]), (float)given[3])) {
        fputs("usage: rul [--all] RATED_AH [EOL_AH [RATED_CYCLES [RATED_YEARS [INSTALLED_UNIX_SECONDS]]]] < cell.csv, "
              "where 0 selects a default\n", stderr);
        return 2;
    }

    char line[MOST_LINE_BYTES], *fields[MOST_COLUMNS];
    int columns[EXTRAS];
    for (int i = 0; i < EXTRAS; i++) columns[i] = i <= TIME ? 2 + i : MOST_COLUMNS;
    for (long row = 1; fgets(line, sizeof line, stdin); row++) {
        const int count = split(line, fields);
        const double cycle = number(fields[0]);
        if (row == 1 && isnan(cycle)) {
            find_columns(fields, count, columns);
            continue;
        }
        if (count < 2 || !(fabs(cycle) <= INT32_MAX) || cycle != floor(cycle)) {
            if (*line) fprintf(stderr, "line %ld is not a whole cycle and a capacity\n", row);
            continue;
        }
        float extras[EXTRAS];
        for (int i = 0; i < EXTRAS; i++) extras[i] = columns[i] < count ? (float)number(fields[columns[i]]) : NAN;
        const uint32_t time_s = columns[TIME] < count ? seconds(number(fields[columns[TIME]])) : 0;
        const edge_rul_reading reading = {(int32_t)cycle,      (float)number(fields[1]),  time_s,
                                          extras[UNCERTAINTY], extras[SCALE_UNCERTAINTY], extras};
        edge_rul_life life;
        if (edge_rul_cell_update_reading(&cell, &reading, &life) == EDGE_RUL_DONE) {
            print_life(&life, all);
        } else {
            fprintf(stderr, "line %ld was rejected: an amount is negative or not finite, or the cycle goes back\n",
                    row);
            printf("%ld,,,%s\n", (long)cycle, all ? ",,,,,,,,," : "");
        }
    }
    return 0;
}
