/* One plugin. It is component, processor and controller at once, and a host holds its faces. */

typedef struct Plugin Plugin;
typedef struct { const void *methods; Plugin *plugin; } Face;
typedef struct { uint64_t speakers; int active; } Port;

struct Plugin {
    Face component, processor, requirements, controller;
    atomic_int references;
    Instance instance;
    Port input, outputs[OUTPUTS];
    int active, processing, bouncing, rolling;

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
        close_instance(&plugin->instance);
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

static void show(Plugin *plugin, uint32_t id, double value) {
    plugin->shown[id] = to_position(&knobs[id], value);
    plugin->undelivered[id] = 0;
}
