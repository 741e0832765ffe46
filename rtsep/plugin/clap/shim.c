/* Presents an instance to a host as a CLAP. A parameter's id is its knob's number, and its value
   is in the knob's own unit. */

#include "core.h"
#include "clap.h"

typedef struct { Face face; const Host *host; int active, bouncing; Instance instance; } Plugin;

static Plugin *plugin_of(const Face *face) { return face->own; }
static Instance *instance_of(const Face *face) { return &plugin_of(face)->instance; }
static const void *hosts(const Face *face, const char *id) { return plugin_of(face)->host->extension(plugin_of(face)->host, id); }

static void copy_text(char *to, const char *from, size_t size) {
    size_t length = strlen(from) < size ? strlen(from) : size - 1;
    memcpy(to, from, length);
    to[length] = 0;
}

/* Ports: stereo, or mono if the host chooses that. A configuration's id is its channels. */

static const char *port_type(uint32_t channels) { return channels == 1 ? "mono" : "stereo"; }
static uint32_t port_count(const Face *face, bool is_input) { return is_input ? 1 : OUTPUTS; }
static uint32_t configuration_count(const Face *face) { return 2; }

static bool port(const Face *face, uint32_t index, bool is_input, PortInfo *info) {
    if (index >= port_count(face, is_input)) return false;
    uint32_t channels = instance_of(face)->channels, is_main = index == MIX;
    *info = (PortInfo){index, "", is_main ? IS_MAIN_PORT : 0, channels, port_type(channels), is_main ? MIX : NO_ID};
    copy_text(info->name, is_input ? "Input" : output_names[index], NAME_SIZE);
    return true;
}

static bool configuration(const Face *face, uint32_t index, Configuration *out) {
    if (index >= configuration_count(face)) return false;
    uint32_t channels = 2 - index;
    const char *type = port_type(channels);
    *out = (Configuration){channels, "", 1, OUTPUTS, true, channels, type, true, channels, type};
    copy_text(out->name, index ? "Mono" : "Stereo", NAME_SIZE);
    return true;
}

static bool select_configuration(const Face *face, uint32_t channels) {
    if (plugin_of(face)->active || channels < 1 || channels > 2) return false;
    configure(instance_of(face), instance_of(face)->rate, channels);
    return true;
}

/* Parameters */

static uint32_t parameter_count(const Face *face) { return KNOB_COUNT; }

static bool parameter_info(const Face *face, uint32_t id, ParameterInfo *info) {
    if (id >= KNOB_COUNT) return false;
    const Knob *knob = &knobs[id];
    uint32_t flags = IS_AUTOMATABLE | (knob->is_switch ? IS_STEPPED : 0) | (id == BYPASS_KNOB ? IS_BYPASS : 0);
    *info = (ParameterInfo){id, flags, .low = knob->values[0], knob->values[3], (float)knob->initial};
    copy_text(info->name, knob->title, NAME_SIZE);
    return true;
}

static bool parameter_value(const Face *face, uint32_t id, double *value) {
    if (id >= KNOB_COUNT) return false;
    *value = instance_of(face)->values[id];
    return true;
}

static bool text_of(const Face *face, uint32_t id, double value, char *text, uint32_t size) {
    char whole[TEXT_SIZE];
    if (id >= KNOB_COUNT || !size || isnan(value)) return false;
    format_value(&knobs[id], in_range(&knobs[id], value), whole);
    if (*knobs[id].units) copy_text(whole + strlen(whole), " dB", 4);
    copy_text(text, whole, size);
    return true;
}

static bool value_of(const Face *face, uint32_t id, const char *text, double *value) {
    if (id >= KNOB_COUNT || !parse_value(&knobs[id], text, value)) return false;
    *value = in_range(&knobs[id], *value);
    return true;
}

static const ParameterEvent *as_move(const Event *event) {
    return event && event->space == CORE_EVENTS && event->type == PARAMETER_VALUE_EVENT ? (const ParameterEvent *)event : NULL;
}

/* Plays up to each move's own frame, and then makes it. */
static void follow(Instance *instance, const Events *events, const Audio *audio, uint32_t frames) {
    uint32_t done = 0, count = events ? events->count(events) : 0;
    for (uint32_t index = 0; index < count; index++) {
        const ParameterEvent *move = as_move(events->get(events, index));
        if (!move) continue;
        uint32_t frame = move->header.frame < frames ? move->header.frame : frames;
        if (frame > done) play(instance, audio, done, frame), done = frame;
        set_knob(instance, move->id, move->value);
    }
    play(instance, audio, done, frames);
}

static void flush(const Face *face, const Events *events, const void *out) { follow(instance_of(face), events, NULL, 0); }

/* State */

static int64_t move_bytes(const void *stream, void *buffer, int32_t bytes) { return ((const Stream *)stream)->move(stream, buffer, bytes); }
static bool save(const Face *face, const Stream *out) { return save_instance(instance_of(face), (Transfer){move_bytes, out}); }

static bool load(const Face *face, const Stream *in) {
    if (!restore_instance(instance_of(face), (Transfer){move_bytes, in})) return false;
    const HostParameters *parameters = hosts(face, "clap.params");
    if (parameters) parameters->rescan(plugin_of(face)->host, RESCAN_VALUES);
    return true;
}

/* Playing */

static bool succeed(const Face *face) { return true; }
static bool deny(const Face *face) { return false; }
static void do_nothing(const Face *face) {}
static uint32_t latency(const Face *face) { return latency_of(instance_of(face)); }
static void reset(const Face *face) { instance_of(face)->wants_reset = 1; }
static void deactivate(const Face *face) { plugin_of(face)->active = 0; }

static bool activate(const Face *face, double rate, uint32_t least_frames, uint32_t most_frames) {
    if (!is_rate(rate)) return false;
    uint32_t before = latency(face);
    configure(instance_of(face), rate, instance_of(face)->channels);
    const HostLatency *told = hosts(face, "clap.latency");
    if (told && latency(face) != before) told->changed(plugin_of(face)->host);
    plugin_of(face)->active = 1;
    return true;
}

/* A bounce starts from silence, so that two are the same. */
static bool set_render_mode(const Face *face, int32_t mode) {
    if (mode == RENDER_OFFLINE && !plugin_of(face)->bouncing) reset(face);
    plugin_of(face)->bouncing = mode == RENDER_OFFLINE;
    return true;
}

static float *channel_of(const Buffer *buffers, uint32_t count, uint32_t index, uint32_t channel) {
    if (!buffers || index >= count || !buffers[index].floats) return NULL;
    return channel < buffers[index].channels ? buffers[index].floats[channel] : NULL;
}

static int32_t process(const Face *face, const Process *block) {
    Audio audio = {0};
    for (uint32_t c = 0; c < 2; c++) {
        audio.inputs[c] = channel_of(block->inputs, block->input_count, 0, c);
        for (uint32_t output = MIX; output < OUTPUTS; output++)
            if ((audio.outputs[output].channels[c] = channel_of(block->outputs, block->output_count, output, c)))
                block->outputs[output].constant = 0;
    }
    follow(instance_of(face), block->events, &audio, block->frames);
    return PROCESS_CONTINUE;
}

/* An instance's life */

static const void *extension(const Face *face, const char *id) {
    static const PortMethods ports = {port_count, port};
    static const ConfigurationMethods configurations = {configuration_count, configuration, select_configuration};
    static const ParameterMethods parameters = {parameter_count, parameter_info, parameter_value, text_of, value_of, flush};
    static const StateMethods state = {save, load};
    static const FramesMethods delay = {latency};
    static const RenderMethods render = {deny, set_render_mode};
    static const struct { const char *id; const void *methods; } all[] = {
        {"clap.audio-ports", &ports}, {"clap.audio-ports-config", &configurations}, {"clap.params", &parameters},
        {"clap.state", &state}, {"clap.latency", &delay}, {"clap.tail", &delay}, {"clap.render", &render},
    };
    for (size_t n = 0; n < sizeof all / sizeof *all; n++)
        if (!strcmp(id, all[n].id)) return all[n].methods;
    return NULL;
}

static void destroy(const Face *face) {
    close_instance(instance_of(face));
    free(plugin_of(face));
}

static const char *const features[] = {"audio-effect", "utility", "stereo", "mono", NULL};
static const Descriptor descriptor = {CLAP_VERSION, CLAP_ID, NAME, VENDOR, "", "", "", VERSION, "Turns the drums up or down", features};

static uint32_t plugin_count(const Factory *factory) { return 1; }
static const Descriptor *describe(const Factory *factory, uint32_t index) { return index ? NULL : &descriptor; }

static const Face *create(const Factory *factory, const Host *host, const char *id) {
    Plugin *plugin = host->clap_version.major >= 1 && !strcmp(id, descriptor.id) ? calloc(1, sizeof *plugin) : NULL;
    if (!plugin || !open_instance(&plugin->instance)) return free(plugin), NULL;
    plugin->host = host;
    plugin->face = (Face){
        &descriptor, plugin, succeed, destroy, activate, deactivate, succeed, do_nothing, reset, process, extension, do_nothing,
    };
    return &plugin->face;
}

static const Factory factory = {plugin_count, describe, create};
static bool enter(const char *path) { return true; }
static void leave(void) {}
static const void *factory_of(const char *id) { return strcmp(id, "clap.plugin-factory") ? NULL : &factory; }

EXPORT const Entry clap_entry = {CLAP_VERSION, enter, leave, factory_of};
