/* A strict CLAP host, with the commands and the ways of strict_host.c. A point of automation is
   ID:FRAME:VALUE. It shares no declaration with the plugin. */

#include "strict.h"

typedef const void *Plugin;
/* A plugin's own methods follow two pointers. An extension is only its methods. */
#define CALL(table, place, result, ...) ((result (*)(Plugin, ##__VA_ARGS__))((void *const *)(table))[place])
enum { INIT = 2, DESTROY, ACTIVATE, DEACTIVATE, START, STOP, RESET, PROCESS, EXTENSION };
enum { DRUMS_DB = 0, HARMONIC_DB = 1, OUTPUT_DB = 10, BYPASS = 11 };

typedef struct { float **floats; double **doubles; uint32_t channels, latency; uint64_t constant; } Buffers;
typedef struct { uint32_t size, time; uint16_t space, type; uint32_t flags, id; void *cookie; int32_t note; int16_t rest[3]; double value; } Move;
typedef struct { void *own, *size, *get; uint32_t count; Move moves[16]; } Moves;
typedef struct { int64_t time; uint32_t frames; void *transport; Buffers *in, *out; uint32_t ins, outs; Moves *moves; void *moves_out; } Block;
typedef struct { uint32_t id, flags; void *cookie; char name[256], module[1024]; double low, high, usual; } KnobFacts;
typedef struct { uint32_t id; char name[256]; uint32_t flags, channels; const char *type; uint32_t pair; } PortFacts;
typedef struct { uint32_t version[3]; const char *id, *texts[7]; const char *const *features; } PluginFacts;
typedef struct { void *own, *move; uint8_t bytes[1024]; int32_t size, at, most; } Memory;

static uint32_t moves_size(Moves *moves) { return moves->count; }
static Move *moves_get(Moves *moves, uint32_t n) { return EXPECT(n < moves->count), &moves->moves[n]; }
static Moves no_moves(void) { return (Moves){NULL, moves_size, moves_get}; }

static Move *add_move(Moves *moves, uint32_t id, uint32_t frame, double value) {
    EXPECT(moves->count < 16);
    moves->moves[moves->count] = (Move){sizeof(Move), frame, 0, 5, 0, id, NULL, -1, {-1, -1, -1}, value};
    return &moves->moves[moves->count++];
}

static int64_t memory_read(Memory *m, void *to, uint64_t count) {
    if (count > (uint64_t)m->most) count = m->most;
    if (count > (uint64_t)(m->size - m->at)) count = m->size - m->at;
    return memcpy(to, m->bytes + m->at, count), m->at += count, count;
}

static int64_t memory_write(Memory *m, void *from, uint64_t count) {
    if (!m->most) return -1;
    if (count > (uint64_t)m->most) count = m->most;
    return memcpy(m->bytes + m->size, from, count), m->size += count, count;
}

static atomic_int rescans, latency_changes;
static void rescan(void *host, uint32_t what) { EXPECT(what == 1), rescans++; }
static void latency_changed(void *host) { latency_changes++; }

static const void *host_extension(void *host, const char *id) {
    static void *const knobs[] = {rescan}, *const delay[] = {latency_changed};
    return !strcmp(id, "clap.params") ? knobs : !strcmp(id, "clap.latency") ? delay : NULL;
}

static struct { uint32_t version[3]; void *own; const char *texts[4]; void *methods[4]; } host = {
    {1, 2, 0}, NULL, {"strict", "", "", ""}, {host_extension},
};
static const void *factory;
static const PluginFacts *facts;

static const void *extension(Plugin p, const char *id) { return CALL(p, EXTENSION, const void *, const char *)(p, id); }
static uint32_t latency(Plugin p) { return CALL(extension(p, "clap.latency"), 0, uint32_t)(p); }
static uint32_t knob_count(Plugin p) { return CALL(extension(p, "clap.params"), 0, uint32_t)(p); }
static _Bool choose(Plugin p, uint32_t id) { return CALL(extension(p, "clap.audio-ports-config"), 2, _Bool, uint32_t)(p, id); }
static _Bool activate(Plugin p, double rate) { return CALL(p, ACTIVATE, _Bool, double, uint32_t, uint32_t)(p, rate, 1, 4096); }
static void start(Plugin p, double rate) { EXPECT(activate(p, rate) && CALL(p, START, _Bool)(p)); }
static void stop(Plugin p) { CALL(p, STOP, void)(p), CALL(p, DEACTIVATE, void)(p); }
static void destroy(Plugin p) { stop(p), CALL(p, DESTROY, void)(p); }
static Plugin named(const char *id) { return CALL(factory, 2, Plugin, void *, const char *)(factory, &host, id); }

static PortFacts port(Plugin p, uint32_t index, _Bool is_input) {
    PortFacts found = {.channels = 0};
    CALL(extension(p, "clap.audio-ports"), 1, _Bool, uint32_t, _Bool, PortFacts *)(p, index, is_input, &found);
    return found;
}

static double value(Plugin p, uint32_t id) {
    double found;
    return EXPECT(CALL(extension(p, "clap.params"), 2, _Bool, uint32_t, double *)(p, id, &found)), found;
}

static void flush(Plugin p, uint32_t id, double to) {
    Moves moves = no_moves();
    add_move(&moves, id, 0, to);
    CALL(extension(p, "clap.params"), 5, void, Moves *, void *)(p, &moves, NULL);
}

static Memory saved(Plugin p) {
    Memory memory = {NULL, memory_write, .most = 5};
    return EXPECT(CALL(extension(p, "clap.state"), 0, _Bool, Memory *)(p, &memory)), memory;
}

static _Bool restore(Plugin p, Memory memory) {
    memory.move = memory_read;
    return CALL(extension(p, "clap.state"), 1, _Bool, Memory *)(p, &memory);
}

static Plugin create(uint32_t channels) {
    struct { uint32_t id; char name[256]; uint32_t ins, outs; _Bool has_in; uint32_t in; const char *in_type;
             _Bool has_out; uint32_t out; const char *out_type; } form;
    Plugin p = named(facts->id);
    EXPECT(p && CALL(p, INIT, _Bool)(p));
    for (uint32_t n = 0; CALL(extension(p, "clap.audio-ports-config"), 1, _Bool, uint32_t, void *)(p, n, &form); n++) {
        EXPECT(form.ins == 1 && form.outs == 3 && form.has_in && form.has_out && form.out == form.in);
        if (form.in == channels) EXPECT(choose(p, form.id) && !strcmp(form.out_type, port(p, 0, 0).type));
    }
    return EXPECT(port(p, 0, 1).channels == channels), p;
}

/* With the drums down, so that the output depends on the separation. */
static Plugin remixing(uint32_t channels) {
    Plugin p = create(channels);
    return flush(p, DRUMS_DB, -20), start(p, 48000), p;
}

static void process(Plugin p, Block *block) {
    in_process = 1;
    int32_t status = CALL(p, PROCESS, int32_t, Block *)(p, block);
    in_process = 0;
    EXPECT(status == 1);
}

static void play_block(Plugin p, float *in[2], float *out[6], int at, int frames, int shared, Moves *moves) {
    Exact block = exact_buffers(in, at, frames, port(p, 0, 1).channels, shared);
    Buffers input = {block.inputs, NULL, block.channels}, ports[3];
    Moves none = no_moves();
    for (int b = 0; b < 3; b++) ports[b] = (Buffers){block.outputs[b], NULL, block.channels, 0, ~0ull};
    process(p, &(Block){-1, frames, NULL, &input, ports, 1, 3, moves ? moves : &none});
    for (int b = 0; b < 3; b++) EXPECT(!ports[b].constant);
    collect(&block, in, out, at);
}

static void play(Plugin p, float from[2][LENGTH], Take *take, int at, int frames, int shared, Moves *moves) {
    play_block(p, (float *[]){from[0], from[1]}, TRACKS(take), at, frames, shared, moves);
}

static void bounce(Plugin p, Take *take, int shared, const int *sizes) {
    memset(take, 0, sizeof *take);
    EACH_BLOCK(sizes) play(p, song, take, at, frames, shared, NULL);
}

/* The checks */

static void ports_and_extensions(void) {
    Plugin p = create(2);
    EXPECT(!named("another") && !extension(p, "clap.gui") && !strcmp(facts->features[0], "audio-effect"));
    EXPECT(port(p, 0, 1).flags == 1 && !port(p, 1, 1).channels && !port(p, 3, 0).channels);
    for (uint32_t n = 0; n < 3; n++) EXPECT(port(p, n, 0).flags == !n && port(p, n, 0).channels == 2 && port(p, n, 0).name[0]);
    EXPECT(!choose(p, 9) && !activate(p, 0) && !activate(p, NAN));
    start(p, 48000);
    EXPECT(!choose(p, 1));
    destroy(p);
}

static void knobs_and_their_texts(void) {
    Plugin p = remixing(2);
    const void *knobs = extension(p, "clap.params");
    char text[64], *small = malloc(3);
    KnobFacts knob;
    for (uint32_t n = 0; n < knob_count(p); n++) {
        EXPECT(CALL(knobs, 1, _Bool, uint32_t, KnobFacts *)(p, n, &knob) && knob.id == n && knob.name[0]);
        EXPECT(knob.flags == (n == BYPASS ? 49 : 32) && (!n || knob.usual == value(p, n)));
        for (double to = knob.low, back; to <= knob.high; to += (knob.high - knob.low) / (n == BYPASS ? 1 : 8)) {
            EXPECT(CALL(knobs, 3, _Bool, uint32_t, double, char *, uint32_t)(p, n, to, text, sizeof text));
            EXPECT(CALL(knobs, 4, _Bool, uint32_t, char *, double *)(p, n, text, &back) && fabs(back - to) < 1e-2);
        }
    }
    EXPECT(CALL(knobs, 3, _Bool, uint32_t, double, char *, uint32_t)(p, 0, -6, text, 64) && !strcmp(text, "-6.00 dB"));
    EXPECT(CALL(knobs, 3, _Bool, uint32_t, double, char *, uint32_t)(p, 0, 1e300, small, 3) && !strcmp(small, "24"));
    EXPECT(!CALL(knobs, 1, _Bool, uint32_t, KnobFacts *)(p, knob_count(p), &knob));
    flush(p, DRUMS_DB, 99), flush(p, HARMONIC_DB, NAN), flush(p, 9999, 1);
    EXPECT(value(p, DRUMS_DB) == 24 && value(p, HARMONIC_DB) == 0);
    free(small), destroy(p);
}

static void any_blocks_give_one_sound_even_in_place(void) {
    for (uint32_t channels = 1; channels <= 2; channels++)
        for (int shared = APART; shared < 3; shared++) {
            Plugin p = remixing(channels);
            if (shared == APART) bounce(p, &first, APART, BLOCKS(4096));
            else bounce(p, &second, shared, BLOCKS(0, 1, 1, 0, 127, 513, 2, 1000));
            EXPECT((shared == APART || takes_agree()) && peak(first.tracks[2], LENGTH) > 1e-3);
            destroy(p);
        }
}

static void missing_buffers(void) {
    Plugin p = remixing(2);
    float left[512];
    Moves none = no_moves();
    Buffers outputs[3] = {{(float *[]){left, NULL}, NULL, 2}, {NULL, NULL, 2}, {NULL, NULL, 0}};
    for (uint32_t outs = 1; outs <= 3; outs++) {
        memset(left, 0xFF, sizeof left);
        process(p, &(Block){0, 512, NULL, outs == 1 ? NULL : &outputs[1], outputs, outs > 1, outs, &none});
        EXPECT(peak(left, 512) == 0);
    }
    destroy(p);
}

static void a_move_acts_at_its_own_frame_and_other_events_do_not(void) {
    Plugin p = create(2);
    start(p, 48000), play(p, steady, &first, 0, 4096, APART, NULL);
    Moves moves = no_moves();
    add_move(&moves, OUTPUT_DB, 10, -60)->space = 7, add_move(&moves, OUTPUT_DB, 20, -60)->type = 6;
    add_move(&moves, OUTPUT_DB, 1000, -60), add_move(&moves, DRUMS_DB, 9999, -3);
    play(p, steady, &first, 0, 4096, APART, &moves);
    EXPECT(first.tracks[0][999] == first.tracks[0][0] && first.tracks[0][1000] < first.tracks[0][999]);
    EXPECT(value(p, DRUMS_DB) == -3);
    destroy(p);
}

static void every_restart_is_from_silence(void) {
    Plugin p = remixing(2);
    bounce(p, &first, APART, BLOCKS(512));
    for (int way = 0; way < 3; way++) {
        if (way == 0) CALL(p, RESET, void)(p);
        if (way == 1) stop(p), start(p, 48000);
        if (way == 2) EXPECT(CALL(extension(p, "clap.render"), 1, _Bool, int32_t)(p, 1));
        bounce(p, &second, APART, BLOCKS(512));
        EXPECT(takes_agree());
    }
    destroy(p);
}

static void bypass_is_the_input_at_the_latency_that_the_host_is_told(void) {
    Plugin p = remixing(2);
    flush(p, BYPASS, 1);
    for (const int *rate = BLOCKS(8000, 44100, 48000, 96000); *rate > 0; rate++) {
        uint32_t before = latency(p), told = latency_changes;
        stop(p), start(p, *rate), bounce(p, &first, APART, BLOCKS(512));
        EXPECT(latency_changes - told == (latency(p) != before));
        EXPECT(!memcmp(first.tracks[1] + latency(p), song[1], 4 * (LENGTH - latency(p))));
    }
    destroy(p);
}

static void state_comes_back_whole_or_not_at_all_and_from_other_releases(void) {
    Plugin p = remixing(2), q = create(2);
    Memory whole = saved(p), cut = whole, fewer = whole, more = whole, full = {NULL, memory_write};
    for (cut.size = 0; cut.size < whole.size; cut.size++) EXPECT(!restore(q, cut));
    EXPECT(value(q, DRUMS_DB) == 0 && !rescans && !CALL(extension(p, "clap.state"), 0, _Bool, Memory *)(p, &full));
    fewer.bytes[8] = 2, fewer.size = 20, more.bytes[8] += 5, more.size += 20;
    for (int n = 0; n < 3; n++) {
        flush(q, DRUMS_DB, 1), flush(q, OUTPUT_DB, -9);
        EXPECT(restore(q, n == 0 ? whole : n == 1 ? fewer : more) && rescans == n + 1);
        EXPECT(value(q, DRUMS_DB) == -20 && value(q, OUTPUT_DB) == 0);
    }
    start(q, 48000), destroy(p), destroy(q);
}

static atomic_int finished;

THREAD(keep_restoring) {
    Memory loud = saved(argument), quiet = loud;
    memcpy(quiet.bytes + 12, &(float){-60}, 4);
    for (int n = 0; !finished; n++) EXPECT(restore(argument, n % 2 ? loud : quiet));
    EXPECT(restore(argument, quiet));
    return 0;
}

static void state_is_restored_while_many_play(void) {
    Plugin all[8];
    for (int n = 0; n < 8; n++) all[n] = remixing(1 + n % 2);
    BESIDE(keep_restoring, (void *)all[1]);
    for (int n = 0; n < 8; n++) bounce(all[n], &first, APART, BLOCKS(64)), EXPECT(peak(first.tracks[0], LENGTH) < 2);
    finished = 1;
    JOIN();
    bounce(all[1], &first, APART, BLOCKS(64));
    EXPECT(peak(first.tracks[2] + 4096, 2048) == 0 && peak(first.tracks[4] + 4096, 2048) > 0);
    for (int n = 0; n < 8; n++) destroy(all[n]);
}

static void check(void) {
    compose();
    RUN(ports_and_extensions), RUN(knobs_and_their_texts), RUN(any_blocks_give_one_sound_even_in_place);
    RUN(missing_buffers), RUN(a_move_acts_at_its_own_frame_and_other_events_do_not);
    RUN(every_restart_is_from_silence), RUN(bypass_is_the_input_at_the_latency_that_the_host_is_told);
    RUN(state_comes_back_whole_or_not_at_all_and_from_other_releases), RUN(state_is_restored_while_many_play);
}

static void render(int count, char **words) {
    Plugin p = create(2);
    start(p, atof(words[2]));
    Job job = begin_job(words, latency(p));
    for (int at = 0; at < job.total; at += job.block) {
        Moves moves = no_moves();
        for (int n = 4; n < count; n++) {
            Point point = point_in(words[n]);
            if (point.frame >= at && point.frame < at + job.block) add_move(&moves, point.id, point.frame - at, point.to);
        }
        play_block(p, job.in, job.out, at, frames_at(job, at), APART, &moves);
    }
    end_job(job, words), destroy(p);
}

int main(int count, char **words) {
    EXPECT(count == 3 || count >= 7);
    void *library = OPEN(words[1]);
    const struct { uint32_t version[3]; _Bool (*init)(char *); void (*deinit)(void); void *(*get)(char *); } *entry;
    EXPECT(library && (entry = SYMBOL(library, "clap_entry")) && entry->version[0] == 1 && entry->init(words[1]));
    EXPECT(!entry->get("another") && (factory = entry->get("clap.plugin-factory")) && CALL(factory, 0, uint32_t)(factory) == 1);
    EXPECT((facts = CALL(factory, 1, PluginFacts *, uint32_t)(factory, 0)) && !CALL(factory, 1, void *, uint32_t)(factory, 1));
    /* The identity that saved projects look for. */
    EXPECT(strcmp(facts->texts[0], "rtsep") || !strcmp(facts->id, "rtsep.rtsep"));
    count == 3 ? check() : render(count - 3, words + 3);
    entry->deinit();
    return 0;
}
