/* A strict VST3 host, which does to a plugin what DAWs do.

     host LIBRARY check
     host LIBRARY render IN OUT RATE BLOCK [ID:FRAME:POSITION...]

   `check` prints the name of each check as it passes. `render` takes stereo floats, a channel at a
   time, and writes all three buses likewise, with the latency taken out.

   It shares no declaration with the plugin. Methods are called by their place in Steinberg's
   interfaces, and every buffer is exactly as long as the block, for the address sanitiser. */

#include "strict.h"

#ifdef _WIN32
#define ENTER "InitDll"
#define LEAVE "ExitDll"
#define NO_INTERFACE ((int32_t)0x80004002)
#define BAD_ARGUMENT ((int32_t)0x80070057)
#else
#define ENTER "ModuleEntry"
#define LEAVE "ModuleExit"
#define NO_INTERFACE (-1)
#define BAD_ARGUMENT 2
#endif
#define METHOD(object, place, result, ...) ((result (*)(void *, ##__VA_ARGS__))(*(void ***)(object))[place])

/* Interfaces */

typedef struct { uint8_t bytes[16]; } Uid;

static Uid uid(const char *hex) {
    Uid id;
    for (int n = 0; n < 16; n++) {
        int from = n;
#ifdef _WIN32 /* As a GUID: a 32-bit number and two 16-bit ones, the low byte first. */
        from = n < 4 ? 3 - n : n < 8 ? n ^ 1 : n;
#endif
        id.bytes[n] = strtoul((char[]){hex[2 * from], hex[2 * from + 1], 0}, NULL, 16);
    }
    return id;
}

#define UNKNOWN "0000000000000000C000000000000046"
#define FACTORY_3 "4555A2ABC1234E579B12291036878931"
#define COMPONENT "E831FF31F2D54301928EBBEE25697802"
#define PROCESSOR "42043F99B7DA453CA569E79D9AAEC33D"
#define CONTROLLER "DCD7BBE37742448DA874AACC979C759E"
#define CONTEXT_REQUIREMENTS "2A654303EF764E3D95B5FE83730EF6D0"

typedef struct { int32_t channels; uint64_t silence; float **buffers; } Buffers;
typedef struct {
    int32_t mode, size, frames, ins, outs;
    Buffers *in, *out;
    void *changes, *changes_out, *events, *events_out, *context;
} Block;
typedef struct { int32_t media, direction, channels; uint16_t name[128]; int32_t type; uint32_t flags; } BusFacts;
typedef struct { uint32_t id; uint16_t texts[3][128]; int32_t steps; double usual; int32_t unit, flags; } KnobFacts;
typedef struct { Uid id; int32_t cardinality; char category[32], name[64]; } ClassFacts;
typedef struct { void *component, *processor, *controller; int channels, mode; uint32_t transport; } Instance;

enum { MONO = 1 << 19, STEREO = 3, DRUMS_DB = 0, HARMONIC_DB = 1, OUTPUT_DB = 10, BYPASS = 11 };

static void *ask(void *object, const char *interface_id) {
    void *found = &found;
    int32_t result = METHOD(object, 0, int32_t, const void *, void **)(object, uid(interface_id).bytes, &found);
    EXPECT(found ? result == 0 : result == NO_INTERFACE);
    return found;
}

static uint32_t drop(void *object) { return METHOD(object, 2, uint32_t)(object); }
static int32_t set_active(Instance p, int on) { return METHOD(p.component, 11, int32_t, uint8_t)(p.component, on); }
static int32_t set_processing(Instance p, int on) { return METHOD(p.processor, 8, int32_t, uint8_t)(p.processor, on); }
static uint32_t latency(Instance p) { return METHOD(p.processor, 6, uint32_t)(p.processor); }
static double shown(Instance p, uint32_t id) { return METHOD(p.controller, 14, double, uint32_t)(p.controller, id); }
static int32_t knob_count(Instance p) { return METHOD(p.controller, 8, int32_t)(p.controller); }

static void show(Instance p, uint32_t id, double position) {
    EXPECT(METHOD(p.controller, 15, int32_t, uint32_t, double)(p.controller, id, position) == 0);
}

static int32_t activate_bus(Instance p, int output, int bus, int on) {
    return METHOD(p.component, 10, int32_t, int32_t, int32_t, int32_t, uint8_t)(p.component, 0, output, bus, on);
}

static int32_t arrange(Instance p, uint64_t in, int outs, uint64_t *out) {
    return METHOD(p.processor, 3, int32_t, uint64_t *, int32_t, uint64_t *, int32_t)(p.processor, &in, 1, out, outs);
}

static int32_t set_up(Instance p, double rate, int32_t block, int32_t size) {
    struct { int32_t mode, size, block; double rate; } setup = {0, size, block, rate};
    return METHOD(p.processor, 7, int32_t, void *)(p.processor, &setup);
}

/* The host's own objects: a stream, automation, and a handler that counts what it is told. */

typedef struct { void **methods; uint8_t bytes[1024]; int32_t size, at, most, room; } Memory;

static int32_t move(Memory *memory, void *to, void *from, int32_t count, int32_t left, int32_t *done) {
    if (count > left) count = left;
    if (count > memory->most) count = memory->most;
    memcpy(to, from, count);
    memory->at += count;
    if (done) *done = count;
    return count == 0;
}

static int32_t memory_read(Memory *m, void *to, int32_t count, int32_t *done) {
    return move(m, to, m->bytes + m->at, count, m->size - m->at, done);
}

static int32_t memory_write(Memory *m, void *from, int32_t count, int32_t *done) {
    int32_t result = move(m, m->bytes + m->at, from, count, m->room - m->at, done);
    m->size = m->at;
    return result;
}

static void *memory_methods[] = {0, 0, 0, memory_read, memory_write};
static Memory empty(void) { return (Memory){memory_methods, .most = 1024, .room = 1024}; }
static int32_t stream(void *object, int place, Memory *m) { return m->at = 0, METHOD(object, place, int32_t, void *)(object, m); }
static int32_t restore(Instance p, Memory m) { return stream(p.component, 12, &m); }

static Memory saved(Instance p) {
    Memory memory = empty();
    EXPECT(stream(p.component, 13, &memory) == 0);
    return memory;
}

static float saved_value(Instance p, int id) {
    float value;
    Memory memory = saved(p);
    return memcpy(&value, memory.bytes + 12 + 4 * id, 4), value;
}

typedef struct { void **methods; uint32_t id; int32_t count, frames[64]; double positions[64]; } Points;
typedef struct { void **methods; int32_t count; Points queues[4]; } Moves;

static uint32_t points_id(Points *points) { return points->id; }
static int32_t points_count(Points *points) { return points->count; }
static int32_t moves_count(Moves *moves) { return moves->count; }
static void *moves_at(Moves *moves, int32_t n) { return EXPECT(n >= 0 && n < moves->count), &moves->queues[n]; }

static int32_t points_at(Points *points, int32_t n, int32_t *frame, double *position) {
    EXPECT(n >= 0 && n < points->count);
    return *frame = points->frames[n], *position = points->positions[n], 0;
}

static void *points_methods[] = {0, 0, 0, points_id, points_count, points_at};
static void *moves_methods[] = {0, 0, 0, moves_count, moves_at};

static void add_point(Moves *moves, uint32_t id, int32_t frame, double position) {
    int n = 0;
    while (n < moves->count && moves->queues[n].id != id) n++;
    EXPECT(n < 4);
    if (n == moves->count) moves->queues[moves->count++] = (Points){points_methods, id};
    Points *points = &moves->queues[n];
    EXPECT(points->count < 64);
    points->frames[points->count] = frame, points->positions[points->count++] = position;
}

static Moves one_move(uint32_t id, int32_t frame, double position) {
    Moves moves = {moves_methods};
    return add_point(&moves, id, frame, position), moves;
}

static struct { void **methods; int holders, open, edits; double position; } handler;
static uint32_t handler_retain(void *self) { return ++handler.holders; }
static uint32_t handler_release(void *self) { return --handler.holders; }
static int32_t handler_begin(void *self, uint32_t id) { return handler.open++, 0; }
static int32_t handler_end(void *self, uint32_t id) { return handler.open--, 0; }
static int32_t handler_edit(void *self, uint32_t id, double position) {
    return EXPECT(handler.open == 1), handler.edits++, handler.position = position, 0;
}
static void *handler_methods[] = {0, handler_retain, handler_release, handler_begin, handler_edit, handler_end};

/* An instance's life */

static void *factory;
static ClassFacts class;

static void start(Instance p, double rate, int32_t block) {
    EXPECT(set_up(p, rate, block, 0) == 0 && set_active(p, 1) == 0 && set_processing(p, 1) == 0);
}

static void stop(Instance p) { EXPECT(set_processing(p, 0) == 0 && set_active(p, 0) == 0); }

static Instance create(int channels) {
    Instance p = {.channels = channels};
    EXPECT(METHOD(factory, 6, int32_t, void *, void *, void **)(factory, &class.id, uid(COMPONENT).bytes, &p.component) == 0);
    EXPECT(METHOD(p.component, 3, int32_t, void *)(p.component, NULL) == 0);
    EXPECT((p.processor = ask(p.component, PROCESSOR)) && (p.controller = ask(p.component, CONTROLLER)));
    EXPECT(METHOD(p.controller, 16, int32_t, void *)(p.controller, &handler) == 0);
    uint64_t speakers = channels == 1 ? MONO : STEREO;
    EXPECT(arrange(p, speakers, 3, (uint64_t[]){speakers, speakers, speakers}) == 0 && activate_bus(p, 0, 0, 1) == 0);
    for (int bus = 0; bus < 3; bus++) EXPECT(activate_bus(p, 1, bus, 1) == 0);
    return p;
}

static Instance running(int channels) {
    Instance p = create(channels);
    return start(p, 48000, 4096), p;
}

static void destroy(Instance p) {
    stop(p);
    EXPECT(METHOD(p.component, 4, int32_t)(p.component) == 0);
    EXPECT(drop(p.controller) == 2 && drop(p.component) == 1 && drop(p.processor) == 0);
}

/* Playing */

static void process(Instance p, Block *block) {
    in_process = 1;
    int32_t result = METHOD(p.processor, 9, int32_t, void *)(p.processor, block);
    in_process = 0;
    EXPECT(result == 0);
}

static void play_block(Instance p, float *in[2], float *out[6], int at, int frames, int shared, Moves *moves) {
    Exact block = exact_buffers(in, at, frames, p.channels, shared);
    Buffers input = {p.channels, 0, block.inputs}, buses[3];
    for (int b = 0; b < 3; b++) buses[b] = (Buffers){p.channels, ~0ull, block.outputs[b]};
    process(p, &(Block){p.mode, 0, frames, 1, 3, &input, buses, moves, .context = (uint32_t[28]){p.transport}});
    for (int b = 0; b < 3; b++) EXPECT(!frames || !buses[b].silence);
    collect(&block, in, out, at);
}

static void play(Instance p, float from[2][LENGTH], Take *take, int at, int frames, int shared, Moves *moves) {
    play_block(p, (float *[]){from[0], from[1]}, TRACKS(take), at, frames, shared, moves);
}

static void bounce(Instance p, Take *take, int shared, const int *sizes) {
    memset(take, 0, sizeof *take);
    EACH_BLOCK(sizes) play(p, song, take, at, frames, shared, NULL);
}

static void flush(Instance p, Moves moves) { process(p, &(Block){.changes = &moves}); }

/* With the drums down, so that the output depends on the separation. */
static Instance remixing(int channels) {
    Instance p = running(channels);
    return flush(p, one_move(DRUMS_DB, 0, 0.4)), p;
}

/* The checks */

static void interfaces(void) {
    Instance p = running(2);
    void *requirements = ask(p.processor, CONTEXT_REQUIREMENTS), *none = &none;
    EXPECT(requirements && METHOD(requirements, 3, uint32_t)(requirements) < 1 << 11);
    void *one = ask(requirements, UNKNOWN), *other = ask(p.controller, UNKNOWN);
    EXPECT(one == other && !ask(p.component, FACTORY_3) && !ask(factory, COMPONENT));
    drop(one), drop(other), drop(requirements);
    EXPECT(METHOD(factory, 6, int32_t, void *, void *, void **)(factory, uid(UNKNOWN).bytes, uid(COMPONENT).bytes, &none) && !none);
    EXPECT(METHOD(factory, 6, int32_t, void *, void *, void **)(factory, &class.id, uid(FACTORY_3).bytes, &none) && !none);
    EXPECT(METHOD(factory, 5, int32_t, int32_t, void *)(factory, 1, &(ClassFacts){0}) == BAD_ARGUMENT);
    struct { Uid id; int32_t many; char category[32]; uint16_t name[64]; uint32_t flags; char kinds[128]; uint16_t texts[3][64]; } wide;
    EXPECT(ask(factory, FACTORY_3) && METHOD(factory, 8, int32_t, int32_t, void *)(factory, 0, &wide) == 0);
    EXPECT(!memcmp(&wide.id, &class.id, 16) && wide.name[1] == class.name[1] && wide.texts[2][0] == 'V');
    EXPECT(!METHOD(p.controller, 17, void *, const char *)(p.controller, "editor"));
    destroy(p);
}

static void buses(void) {
    Instance p = create(2);
    for (int output = 0; output < 2; output++) {
        int32_t count = METHOD(p.component, 7, int32_t, int32_t, int32_t)(p.component, 0, output);
        EXPECT(count == (output ? 3 : 1) && !METHOD(p.component, 7, int32_t, int32_t, int32_t)(p.component, 1, output));
        for (int32_t bus = -1; bus <= count; bus++) {
            BusFacts facts;
            uint64_t speakers;
            int32_t wanted = bus < 0 || bus == count ? BAD_ARGUMENT : 0;
            EXPECT(METHOD(p.component, 8, int32_t, int32_t, int32_t, int32_t, void *)(p.component, 0, output, bus, &facts) == wanted);
            EXPECT(METHOD(p.processor, 4, int32_t, int32_t, int32_t, void *)(p.processor, output, bus, &speakers) == wanted);
            EXPECT(activate_bus(p, output, bus, 1) == wanted);
            EXPECT(wanted || (facts.channels == 2 && speakers == STEREO && facts.type == !!bus && facts.flags == !bus));
        }
    }
    EXPECT(arrange(p, 0x3F, 1, (uint64_t[]){0x3F}) == 1 && arrange(p, MONO, 1, (uint64_t[]){STEREO}) == 1);
    EXPECT(arrange(p, 0, 1, (uint64_t[]){0}) == 1 && arrange(p, STEREO, 1, (uint64_t[]){STEREO}) == 0);
    EXPECT(set_up(p, 48000, 64, 1) == 1 && set_up(p, 0, 64, 0) == 1 && set_up(p, NAN, 64, 0) == 1);
    destroy(p);
}

static void knobs_and_their_texts(void) {
    Instance p = create(2);
    int bypasses = 0;
    for (int32_t n = 0; n < knob_count(p); n++) {
        KnobFacts facts;
        EXPECT(METHOD(p.controller, 9, int32_t, int32_t, void *)(p.controller, n, &facts) == 0);
        EXPECT(facts.id == (uint32_t)n && facts.texts[0][0] && facts.flags & 1 && facts.usual == shown(p, n));
        if (facts.flags & 1 << 16) EXPECT(n == BYPASS && facts.steps == 1), bypasses++;
        for (double position = 0, back; position <= 1; position += facts.steps ? 1 : 0.125) {
            uint16_t text[128];
            EXPECT(METHOD(p.controller, 10, int32_t, uint32_t, double, void *)(p.controller, n, position, text) == 0);
            EXPECT(METHOD(p.controller, 11, int32_t, uint32_t, void *, double *)(p.controller, n, text, &back) == 0);
            EXPECT(fabs(back - position) < 1e-3);
        }
    }
    double position = 1;
    EXPECT(METHOD(p.controller, 11, int32_t, uint32_t, void *, double *)(p.controller, 0, u"-inf", &position) == 0 && !position);
    EXPECT(METHOD(p.controller, 11, int32_t, uint32_t, void *, double *)(p.controller, 0, u"", &position) == 1);
    EXPECT(bypasses == 1 && METHOD(p.controller, 15, int32_t, uint32_t, double)(p.controller, 9999, 0) == BAD_ARGUMENT);
    destroy(p);
}

static void any_blocks_give_one_sound(void) {
    for (int channels = 1; channels <= 2; channels++) {
        Instance p = remixing(channels), q = remixing(channels);
        bounce(p, &first, APART, BLOCKS(4096));
        bounce(q, &second, APART, BLOCKS(0, 1, 1, 0, 127, 513, 2, 1000));
        EXPECT(takes_agree() && peak(first.tracks[2], LENGTH) > 1e-3 && peak(first.tracks[4], LENGTH) > 1e-3);
        for (int n = 0; n < LENGTH; n++) EXPECT(fabsf(first.tracks[2][n] + first.tracks[4][n] - first.tracks[0][n]) < 1e-6);
        destroy(p), destroy(q);
    }
}

static void buffers_in_place(void) {
    for (int shared = APART; shared < 3; shared++) {
        Instance p = remixing(2);
        bounce(p, shared == APART ? &first : &second, shared, BLOCKS(700));
        EXPECT(shared == APART || takes_agree());
        destroy(p);
    }
}

static void null_and_inactive_buses(void) {
    Instance p = create(2);
    float left[512], right[512], untouched[512], *nulls[2] = {0}, *pair[2] = {left, right}, *sound[2] = {song[0], song[1]};
    memcpy(untouched, song[0], sizeof untouched);
    EXPECT(!activate_bus(p, 0, 0, 0) && !activate_bus(p, 1, 1, 0) && !activate_bus(p, 1, 2, 0));
    start(p, 48000, 512);
    Buffers outputs[3] = {{2, 0, pair}, {2, 0, nulls}, {2, 0, (float *[]){untouched, untouched}}};
    Buffers inputs[] = {{2, 0, nulls}, {2, 0, NULL}, {0, 0, NULL}, {2, 0, sound}};
    for (int n = 0; n <= 4; n++) {
        memset(left, 0xFF, sizeof left);
        process(p, &(Block){0, 0, 512, n < 4, 1 + n % 3, n < 4 ? &inputs[n] : NULL, outputs});
        EXPECT(peak(left, 512) == 0 && !memcmp(untouched, song[0], sizeof untouched));
    }
    stop(p);
    EXPECT(!activate_bus(p, 0, 0, 1) && !activate_bus(p, 1, 0, 0) && !activate_bus(p, 1, 2, 1));
    EXPECT(arrange(p, STEREO, 3, (uint64_t[]){STEREO, 0, MONO}) == 0);
    start(p, 48000, 512);
    Buffers only_harmonic[3] = {{2, 0, nulls}, {0, 0, NULL}, {1, 0, (float *[]){left}}};
    for (int n = 0; n < 8; n++) process(p, &(Block){0, 0, 512, 1, 3, &inputs[3], only_harmonic});
    EXPECT(peak(left, 512) > 1e-3);
    destroy(p);
}

static void parameters_without_audio(void) {
    Instance p = running(2);
    Moves moves = one_move(OUTPUT_DB, 0, 1);
    add_point(&moves, OUTPUT_DB, 0, 0), add_point(&moves, 9999, 0, 1), add_point(&moves, DRUMS_DB, -5, 7);
    add_point(&moves, HARMONIC_DB, INT32_MAX, NAN);
    process(p, &(Block){0, 0, 64, 1, 1, &(Buffers){0}, &(Buffers){0}, &moves});
    EXPECT(saved_value(p, OUTPUT_DB) == -60 && saved_value(p, DRUMS_DB) == 24 && saved_value(p, HARMONIC_DB) == 0);
    bounce(p, &first, APART, BLOCKS(512));
    EXPECT(peak(first.tracks[0], LENGTH) == 0);
    destroy(p);
}

static void the_display_never_reaches_the_sound(void) {
    Instance p = running(2);
    double usual = shown(p, OUTPUT_DB);
    flush(p, one_move(OUTPUT_DB, 0, 0));
    show(p, OUTPUT_DB, usual);
    EXPECT(shown(p, OUTPUT_DB) == usual && saved_value(p, OUTPUT_DB) == -60);
    bounce(p, &first, APART, BLOCKS(512));
    EXPECT(peak(first.tracks[0], LENGTH) == 0 && !handler.edits);
    destroy(p);
}

static void a_ramp_starts_from_the_last_value(void) {
    Instance p = running(2);
    play(p, steady, &first, 0, 4096, APART, NULL);
    Moves ramp = one_move(OUTPUT_DB, 4095, 0.52); /* From 0 dB to -8, which is a straight line in dB. */
    play(p, steady, &first, 0, 4096, APART, &ramp);
    for (int n = 1024; n < 4096; n += 512) /* The fader itself is 6 ms behind. */
        EXPECT(fabs(20 * log10(first.tracks[0][n] / steady[0][0]) + 8.0 * (n - 288) / 4096) < 0.1);
    Moves jump = one_move(OUTPUT_DB, 999, 0.52);
    add_point(&jump, OUTPUT_DB, 1000, 0);
    play(p, steady, &first, 0, 4096, APART, NULL);
    play(p, steady, &first, 0, 4096, APART, &jump);
    EXPECT(first.tracks[0][999] == first.tracks[0][0] && first.tracks[0][1000] < first.tracks[0][999]);
    destroy(p);
}

static void every_restart_is_from_silence(void) {
    Instance p = remixing(2);
    bounce(p, &first, APART, BLOCKS(512));
    for (int way = 0; way < 7; way++) {
        if (way == 0) set_processing(p, 0), set_processing(p, 1);
        if (way == 1) stop(p), start(p, 48000, 512);
        if (way == 2) stop(p), start(p, 48000, 8192);
        if (way == 3) set_active(p, 0), set_active(p, 1), set_processing(p, 1);
        if (way == 4) {
            uint32_t before = latency(p);
            stop(p), start(p, 96000, 512);
            bounce(p, &second, APART, BLOCKS(512));
            EXPECT(latency(p) > before && !takes_agree());
            stop(p), start(p, 48000, 512);
        }
        if (way == 5) p.mode = 2; /* Offline, with no other word, as Ardour starts an export. */
        if (way == 6) stop(p), start(p, 48000, 512), play(p, silence, &second, 0, 333, APART, NULL), p.transport = 2;
        bounce(p, &second, APART, BLOCKS(512));
        EXPECT(takes_agree());
    }
    destroy(p);
}

static void the_transport_cuts_no_sound_off(void) {
    Instance p = running(2);
    p.mode = 2;
    play(p, song, &first, 0, 4096, APART, NULL);
    p.transport = 2;
    play(p, song, &first, 4096, 512, APART, NULL);
    EXPECT(!memcmp(first.tracks[0] + 4096, song[0] + 4096 - latency(p), 4 * 512));
    destroy(p);
}

static void the_latency_is_true_at_every_rate(void) {
    Instance p = running(2);
    for (const int *rate = BLOCKS(8000, 44100, 48000, 96000); *rate > 0; rate++) {
        stop(p), start(p, *rate, 512);
        bounce(p, &first, APART, BLOCKS(512));
        EXPECT(latency(p) < LENGTH && !memcmp(first.tracks[1] + latency(p), song[1], 4 * (LENGTH - latency(p))));
    }
    destroy(p);
}

static void state_comes_back_whole_or_not_at_all(void) {
    Instance p = remixing(2), q = running(2);
    flush(p, one_move(knob_count(p) - 1, 0, 1 - shown(p, knob_count(p) - 1)));
    Memory whole = saved(p), before = saved(q), cut = whole, full = empty();
    for (cut.size = 0; cut.size < whole.size; cut.size++) EXPECT(restore(q, cut) != 0);
    for (int at = 0; at < 16; at += 4) {
        Memory spoilt = whole;
        memset(spoilt.bytes + at, 0xFF, 4);
        EXPECT(restore(q, spoilt) != 0);
    }
    EXPECT(METHOD(q.component, 12, int32_t, void *)(q.component, NULL) != 0);
    Memory after = saved(q);
    EXPECT(!memcmp(after.bytes, before.bytes, before.size));
    whole.most = 3, full.room = 20;
    EXPECT(restore(q, whole) == 0 && stream(q.controller, 5, &whole) == 0 && fabs(shown(q, DRUMS_DB) - 0.4) < 1e-6);
    after = saved(q);
    EXPECT(!memcmp(after.bytes, whole.bytes, whole.size) && stream(q.component, 13, &full) != 0);
    destroy(p), destroy(q);
}

static void state_of_other_releases_opens(void) {
    static const float release_one[12] = {-9, 3, 0.25, 1, 2, -60, 1.5, 0.75, 0.125, 0.5, -6, 1};
    Instance p = running(2);
    Memory older = empty(), newer = saved(p), none = empty();
    memcpy(older.bytes, "rtsp\1\0\0\0\14\0\0\0", 12), memcpy(older.bytes + 12, release_one, 48), older.size = 60;
    EXPECT(restore(p, older) == 0 && stream(p.controller, 6, &none) == 0);
    for (int id = 0; id < 12; id++) EXPECT(saved_value(p, id) == release_one[id]);
    newer.bytes[8] += 5, newer.size += 20;
    EXPECT(restore(p, newer) == 0 && saved_value(p, DRUMS_DB) == 0);
    destroy(p);
}

static void an_edit_that_no_block_has_brought_is_saved(void) {
    Instance p = running(2), q = running(2);
    Memory edits = empty();
    show(p, DRUMS_DB, 0.52);
    EXPECT(!stream(p.controller, 7, &edits) && !stream(q.controller, 6, &edits));
    EXPECT(handler.edits == 1 && !handler.open && fabs(handler.position - 0.52) < 1e-6);
    flush(p, one_move(OUTPUT_DB, 0, 0));
    EXPECT(!stream(p.controller, 7, &edits) && !stream(q.controller, 6, &edits) && handler.edits == 1);
    handler.edits = 0;
    destroy(p), destroy(q);
}

static atomic_int restores, finished;

THREAD(keep_restoring) {
    Instance p = *(Instance *)argument;
    Memory loud = saved(p), quiet = loud;
    memcpy(quiet.bytes + 12, &(float){-60}, 4);
    while (!finished) EXPECT(restore(p, restores++ % 2 ? loud : quiet) == 0), saved(p);
    EXPECT(restore(p, quiet) == 0);
    return 0;
}

static void state_is_restored_while_playing(void) {
    Instance p = running(2);
    BESIDE(keep_restoring, &p);
    for (int pass = 0; pass < 4 || restores < 100; pass++) {
        bounce(p, &first, APART, BLOCKS(64));
        EXPECT(peak(first.tracks[0], LENGTH) < 2);
    }
    finished = 1;
    JOIN();
    bounce(p, &first, APART, BLOCKS(64));
    EXPECT(peak(first.tracks[2] + 4096, 2048) == 0 && peak(first.tracks[4] + 4096, 2048) > 0);
    destroy(p);
}

THREAD(bounce_second) {
    bounce(*(Instance *)argument, &second, APART, BLOCKS(64));
    return 0;
}

static void many_instances(void) {
    static Take other;
    Instance all[24];
    for (int n = 0; n < 24; n++) all[n] = n < 2 ? remixing(2) : running(1 + n % 2);
    BESIDE(bounce_second, &all[1]);
    for (int at = 0; at < LENGTH; at += 512) {
        play(all[0], song, &first, at, 512, APART, NULL);
        for (int n = 2; n < 24; n++) play(all[n], steady, &other, 0, 32, APART, NULL);
    }
    JOIN();
    EXPECT(takes_agree() && handler.holders == 24);
    for (int n = 0; n < 24; n++) destroy(all[n * 7 % 24]);
    EXPECT(handler.holders == 0);
}

static void check(void) {
    compose();
    RUN(interfaces), RUN(buses), RUN(knobs_and_their_texts), RUN(any_blocks_give_one_sound);
    RUN(buffers_in_place), RUN(null_and_inactive_buses), RUN(parameters_without_audio);
    RUN(the_display_never_reaches_the_sound), RUN(a_ramp_starts_from_the_last_value);
    RUN(every_restart_is_from_silence), RUN(the_transport_cuts_no_sound_off);
    RUN(the_latency_is_true_at_every_rate);
    RUN(state_comes_back_whole_or_not_at_all), RUN(state_of_other_releases_opens);
    RUN(an_edit_that_no_block_has_brought_is_saved), RUN(state_is_restored_while_playing);
    RUN(many_instances);
}

static void render(int count, char **words) {
    Instance p = create(2);
    start(p, atof(words[2]), atoi(words[3]));
    Job job = begin_job(words, latency(p));
    for (int at = 0; at < job.total; at += job.block) {
        Moves moves = {moves_methods};
        for (int n = 4; n < count; n++) {
            Point point = point_in(words[n]);
            if (point.frame >= at && point.frame < at + job.block) add_point(&moves, point.id, point.frame - at, point.to);
        }
        play_block(p, job.in, job.out, at, frames_at(job, at), APART, &moves);
    }
    end_job(job, words), destroy(p);
}

int main(int count, char **words) {
    EXPECT(count == 3 || count >= 7);
    void *library = OPEN(words[1]);
    EXPECT(library && SYMBOL(library, ENTER) && SYMBOL(library, LEAVE) && SYMBOL(library, "GetPluginFactory"));
    EXPECT(((_Bool (*)(void *))SYMBOL(library, ENTER))(library));
    factory = ((void *(*)(void))SYMBOL(library, "GetPluginFactory"))();
    handler.methods = handler_methods;
    EXPECT(METHOD(factory, 4, int32_t)(factory) == 1 && METHOD(factory, 5, int32_t, int32_t, void *)(factory, 0, &class) == 0);
    EXPECT(!strcmp(class.category, "Audio Module Class"));
    /* The identity that projects saved with the first release look for. */
    EXPECT(strcmp(class.name, "rtsep") || !memcmp(&class.id, uid("9B1E89789CB2B130F0B4A683370EEF03").bytes, 16));
    count == 3 ? check() : render(count - 3, words + 3);
    drop(factory);
    EXPECT(((_Bool (*)(void))SYMBOL(library, LEAVE))());
    return 0;
}
