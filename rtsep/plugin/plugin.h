/* One instance. It is component, processor and controller at once, and a host holds its faces. */

typedef struct Plugin Plugin;
typedef struct { const void *methods; Plugin *plugin; } Face;
typedef struct { uint64_t speakers; int active; } Port;

enum { MIX, DRUMS, HARMONIC, OUTPUTS }; /* The output buses, which are the engine's tracks. */

struct Plugin {
    Face component, processor, requirements, controller;
    atomic_int references;

    /* What is heard and saved. Automation and a restored project both write here, from their own
       threads. Only `process` passes it on to the engine. */
    _Atomic float values[KNOB_COUNT];
    atomic_int wants_reset;
    const Engine *engine;
    char *state;
    Port input, outputs[OUTPUTS];
    double rate;
    int active, processing, bouncing, rolling;
    int heard; /* Any sound since the last reset. */
    float tracks[OUTPUTS * 2 * CHUNK];

    /* What the host displays. It may be stale, and never reaches the sound. */
    _Atomic double shown[KNOB_COUNT];
    atomic_int undelivered[KNOB_COUNT]; /* Shown anew since the last block. */
    Handler *handler;
};

static Plugin *plugin_of(void *face) { return ((Face *)face)->plugin; }
static int same(const Id a, const Id b) { return a && !memcmp(a, b, sizeof(Id)); }

static Result set_handler(void *face, Handler *handler) {
    Plugin *plugin = plugin_of(face);
    if (handler) (*handler)->unknown.retain(handler);
    if (plugin->handler) (*plugin->handler)->unknown.release(plugin->handler);
    plugin->handler = handler;
    return OK;
}

static Result initialize(void *face, void *host) { return OK; }
static Result terminate(void *face) { return set_handler(face, NULL); }
static uint32_t retain(void *face) { return ++plugin_of(face)->references; }

static uint32_t release(void *face) {
    Plugin *plugin = plugin_of(face);
    int left = --plugin->references;
    if (!left) {
        terminate(face);
        free_aligned(plugin->state);
        free(plugin);
    }
    return left;
}

static Result query(void *face, const Id id, void **out) {
    Plugin *plugin = plugin_of(face);
    if (!out) return INVALID_ARGUMENT;
    *out = same(id, COMPONENT_ID) || same(id, BASE_ID) || same(id, UNKNOWN_ID) ? &plugin->component
         : same(id, PROCESSOR_ID) ? &plugin->processor
         : same(id, REQUIREMENTS_ID) ? &plugin->requirements
         : same(id, CONTROLLER_ID) ? &plugin->controller : NULL;
    if (!*out) return NO_INTERFACE;
    retain(face);
    return OK;
}

static void show(Plugin *plugin, const float values[KNOB_COUNT]) {
    for (uint32_t id = 0; id < KNOB_COUNT; id++) {
        plugin->shown[id] = to_position(&knobs[id], values[id]);
        plugin->undelivered[id] = 0;
    }
}
