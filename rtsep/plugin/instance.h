/* One running engine, with its knobs and its saved state. It knows of no format.

   Only `play` is for the audio thread. It never allocates, locks or waits. */

enum { MIX, DRUMS, HARMONIC, OUTPUTS }; /* The outputs, which are the engine's tracks. */
static const char *const output_names[OUTPUTS] = {"Output", "Drums", "Harmonic"};

typedef struct {
    /* What is heard and saved. Automation and a restored project both write here, from their own
       threads. Only `play` passes it on to the engine. */
    _Atomic float values[KNOB_COUNT];
    atomic_int wants_reset;
    const Engine *engine;
    char *state;
    double rate;
    int channels;
    int heard; /* Any sound since the last reset. */
    float tracks[OUTPUTS * 2 * CHUNK];
} Instance;

/* A block. A channel may be null, and an output may share an input's memory. An output with a
   second channel and no first is not filled. With `folded`, its one channel gets the mean of two. */
typedef struct {
    const float *inputs[2];
    struct { float *channels[2]; int folded; } outputs[OUTPUTS];
} Audio;

static int is_rate(double rate) { return rate >= MIN_RATE && rate <= MAX_RATE; }

/* Also starts afresh. */
static void configure(Instance *instance, double rate, int channels) {
    instance->rate = rate;
    instance->channels = channels;
    instance->engine->configure(instance->state, rate, channels, LATENCY);
}

/* `instance` is zeroed. Returns 0 if there is no memory, or no engine for this processor. */
static int open_instance(Instance *instance) {
    instance->engine = best_engine();
    instance->state = instance->engine ? allocate_aligned(STATE_BYTES) : NULL;
    if (!instance->state) return 0;
    memset(instance->state, 0, STATE_BYTES); /* This also spares the audio thread its page faults. */
    memcpy(instance->state + WEIGHTS_AT, weights, sizeof weights - 1);
    for (uint32_t id = 0; id < KNOB_COUNT; id++) instance->values[id] = knobs[id].initial;
    configure(instance, 48000, 2);
    return 1;
}

static void close_instance(Instance *instance) { free_aligned(instance->state); }
static uint32_t latency_of(const Instance *instance) { return *(int64_t *)(instance->state + DELAY_AT); }

/* From any thread. What is out of range is brought into it, and NaN is ignored. */
static inline void set_knob(Instance *instance, uint32_t id, double value) {
    if (id < KNOB_COUNT && !isnan(value)) instance->values[id] = in_range(&knobs[id], value);
}

/* All of a chunk is read before any is written. */
static void play_chunk(Instance *instance, const Audio *audio, uint32_t start, uint32_t frames) {
    uint32_t channels = instance->channels;
    float *tracks = instance->tracks;
    for (uint32_t c = 0; c < channels; c++)
        for (uint32_t n = 0; n < frames; n++) tracks[c * frames + n] = audio->inputs[c] ? audio->inputs[c][start + n] : 0;

    for (uint32_t id = 0; id < KNOB_COUNT; id++) *(float *)(instance->state + knobs[id].at) = instance->values[id];
    if (atomic_exchange(&instance->wants_reset, 0)) {
        *(int64_t *)(instance->state + WANTS_RESET_AT) = 1;
        instance->heard = 0;
    }
    for (uint32_t n = 0; !instance->heard && n < channels * frames; n++) instance->heard = tracks[n] != 0;
    instance->engine->run(instance->state, SEPARATE, tracks, tracks, frames);
    instance->engine->run(instance->state, FADE, tracks, tracks, frames);

    for (int output = MIX; output < OUTPUTS; output++) {
        const float *left = tracks + output * channels * frames, *right = left + (channels - 1) * frames;
        for (int c = 0; c < 2; c++) {
            float *out = audio->outputs[output].channels[c];
            if (out && audio->outputs[output].folded)
                for (uint32_t n = 0; n < frames; n++) out[start + n] = (left[n] + right[n]) / 2;
            else if (out)
                memcpy(out + start, c ? right : left, frames * sizeof *out);
        }
    }
}

/* The frames of a block from `start` to `end`, with the knobs as they are. */
static void play(Instance *instance, const Audio *audio, uint32_t start, uint32_t end) {
    for (; start < end; start += CHUNK) play_chunk(instance, audio, start, end - start < CHUNK ? end - start : CHUNK);
}

/* The saved form is this header, and then that many values as floats. */
typedef struct { char magic[4]; uint32_t version, count; } Header;
enum { SAVED_VERSION = 1, MOST_SAVED = 4096 };

/* A host's stream. `move` reads or writes some of the bytes, and returns how many. */
typedef struct { int64_t (*move)(const void *stream, void *buffer, int32_t bytes); const void *stream; } Transfer;

static inline int transfer(Transfer way, void *buffer, int32_t bytes) {
    for (int64_t at = 0, done; at < bytes; at += done)
        if ((done = way.move(way.stream, (char *)buffer + at, bytes - at)) <= 0) return 0;
    return 1;
}

static inline int write_values(Transfer out, float values[KNOB_COUNT]) {
    Header header = {{'r', 't', 's', 'p'}, SAVED_VERSION, KNOB_COUNT};
    return transfer(out, &header, sizeof header) && transfer(out, values, KNOB_COUNT * sizeof(float));
}

/* A newer rtsep saves more knobs, which are passed over. An older one saves fewer, and the rest of
   `values` is left as it is. */
static inline int read_values(Transfer in, float values[KNOB_COUNT]) {
    Header header;
    if (!transfer(in, &header, sizeof header) || memcmp(header.magic, "rtsp", 4)
        || header.version != SAVED_VERSION || header.count > MOST_SAVED)
        return 0;
    for (uint32_t id = 0; id < header.count; id++) {
        float unknown;
        if (!transfer(in, id < KNOB_COUNT ? &values[id] : &unknown, sizeof(float))) return 0;
    }
    return 1;
}

/* A project's knobs: all of them, each within its range, or else it returns 0. */
static inline int read_project(Transfer in, float values[KNOB_COUNT]) {
    for (uint32_t id = 0; id < KNOB_COUNT; id++) values[id] = knobs[id].initial;
    if (!read_values(in, values)) return 0;
    for (uint32_t id = 0; id < KNOB_COUNT; id++) {
        if (isnan(values[id])) return 0;
        values[id] = in_range(&knobs[id], values[id]);
    }
    return 1;
}

static inline int save_instance(Instance *instance, Transfer out) {
    float values[KNOB_COUNT];
    for (uint32_t id = 0; id < KNOB_COUNT; id++) values[id] = instance->values[id];
    return write_values(out, values);
}

/* Whole or not at all. */
static inline int restore_instance(Instance *instance, Transfer in) {
    float values[KNOB_COUNT];
    if (!read_project(in, values)) return 0;
    for (uint32_t id = 0; id < KNOB_COUNT; id++) instance->values[id] = values[id];
    return 1;
}
