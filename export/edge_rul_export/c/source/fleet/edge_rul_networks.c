/* The ensemble of LSTM heads. This follows edge_rul/models/fleet/lstm_head.py.
 *
 * Weights are 16-bit integers with one scale for each table, which halves the flash that they take.
 */
#include "edge_rul_private.h"

#define GATES (4 * MODEL_UNITS)
#define IN_STRIPS(columns) (((columns) + MODEL_STRIP - 1) / MODEL_STRIP * MODEL_STRIP)

/* Add the product of `inputs` and a matrix to `sums`. The matrix is stored in strips of eight columns, row after row.
 * A strip's loop vectorises where there is SIMD. Elsewhere it is written out, so that its sums stay in registers. */
static void add_product(float *sums, size_t columns, const float *inputs, const int16_t *weights, size_t size,
                        float scale) {
    const float *const end = inputs + size / columns;
    for (size_t first = 0; first < columns; first += MODEL_STRIP) {
        float strip[MODEL_STRIP] = {0};
        for (const float *input = inputs; input < end; input++, weights += MODEL_STRIP) {
#if defined(__SSE2__) || defined(__ARM_NEON)
            for (int i = 0; i < MODEL_STRIP; i++) strip[i] += *input * weights[i];
#else
            strip[0] += *input * weights[0];
            strip[1] += *input * weights[1];
            strip[2] += *input * weights[2];
            strip[3] += *input * weights[3];
            strip[4] += *input * weights[4];
            strip[5] += *input * weights[5];
            strip[6] += *input * weights[6];
            strip[7] += *input * weights[7];
#endif
        }
        for (size_t i = 0; i < MODEL_STRIP; i++) sums[first + i] += scale * strip[i];
    }
}

#define ADD_PRODUCT(sums, inputs, table, network) \
    add_product(sums, sizeof sums / sizeof(float), inputs, table[network], \
                sizeof table[0] / sizeof(int16_t), table##_scale)

/* Lambert's continued fraction, cut off after nine terms. It is within 1e-5, and several times quicker than tanhf.
 * Clamping has a loop of its own because compilers do not vectorise a comparison beside a division. */
static inline void apply_tanh(float *values, int count) {
    for (int i = 0; i < count; i++) values[i] = greater(-6.3f, lesser(6.3f, values[i]));
    for (int i = 0; i < count; i++) {
        const float x = values[i], xx = x * x;
        values[i] = x * (34459425.0f + xx * (4729725.0f + xx * (135135.0f + xx * (990.0f + xx)))) /
                    (34459425.0f + xx * (16216200.0f + xx * (945945.0f + xx * (13860.0f + xx * 45.0f))));
    }
}

static float sigmoid_from(float tanh_of_half) { return 0.5f + 0.5f * tanh_of_half; }

static void apply_silu(float values[MODEL_WIDTH]) {
    float halves[MODEL_WIDTH];
    for (int i = 0; i < MODEL_WIDTH; i++) halves[i] = 0.5f * values[i];
    apply_tanh(halves, MODEL_WIDTH);
    for (int i = 0; i < MODEL_WIDTH; i++) values[i] *= sigmoid_from(halves[i]);
}

/* The gates are in ONNX's order: input, output, forget and cell. */
static void run_lstm(int network, const edge_rul_features *features, float last_hidden[MODEL_UNITS]) {
    float hidden[MODEL_UNITS] = {0}, memory[MODEL_UNITS] = {0}, gates[IN_STRIPS(GATES)] = {0};
    for (int bin = 0; bin < FEATURES_SEQUENCE_LENGTH; bin++) {
        for (int i = 0; i < GATES; i++) gates[i] = edge_rul_lstm_bias[network][i];
        ADD_PRODUCT(gates, features->sequence[bin], edge_rul_lstm_input, network);
        ADD_PRODUCT(gates, hidden, edge_rul_lstm_recurrent, network);
        for (int i = 0; i < 3 * MODEL_UNITS; i++) gates[i] *= 0.5f;
        apply_tanh(gates, GATES);
        for (int i = 0; i < MODEL_UNITS; i++) {
            const float kept = sigmoid_from(gates[2 * MODEL_UNITS + i]) * memory[i];
            hidden[i] = memory[i] = kept + sigmoid_from(gates[i]) * gates[3 * MODEL_UNITS + i];
        }
        apply_tanh(hidden, MODEL_UNITS);
        for (int i = 0; i < MODEL_UNITS; i++) hidden[i] *= sigmoid_from(gates[MODEL_UNITS + i]);
    }
    for (int i = 0; i < MODEL_UNITS; i++) last_hidden[i] = hidden[i];
}

/* The outputs are the log ratio, and its distances down to the 5% and up to the 95% quantile. */
void edge_rul_run_networks(const edge_rul_features *features, const float *level, float outputs[MODEL_OUTPUTS]) {
    float sums[MODEL_STRIP] = {0};
    for (int network = 0; network < MODEL_NETWORKS; network++) {
        float hidden[MODEL_UNITS], first[IN_STRIPS(MODEL_WIDTH)] = {0}, second[IN_STRIPS(MODEL_WIDTH)] = {0};
        run_lstm(network, features, hidden);
        for (int i = 0; i < MODEL_WIDTH; i++) first[i] = edge_rul_lstm_first_bias[network][i];
        ADD_PRODUCT(first, hidden, edge_rul_lstm_history, network);
        ADD_PRODUCT(first, features->summary, edge_rul_lstm_summary, network);
        ADD_PRODUCT(first, level, edge_rul_lstm_levels, network);
        apply_silu(first);
        for (int i = 0; i < MODEL_WIDTH; i++) second[i] = edge_rul_lstm_second_bias[network][i];
        ADD_PRODUCT(second, first, edge_rul_lstm_second, network);
        apply_silu(second);
        for (int i = 0; i < MODEL_WIDTH; i++) second[i] += first[i];
        for (int i = 0; i < MODEL_OUTPUTS; i++) sums[i] += edge_rul_lstm_output_bias[network][i];
        ADD_PRODUCT(sums, second, edge_rul_lstm_output, network);
        ADD_PRODUCT(sums, level, edge_rul_lstm_shortcut, network);
    }
    for (int i = 0; i < MODEL_OUTPUTS; i++) outputs[i] = sums[i] / MODEL_NETWORKS;
}
