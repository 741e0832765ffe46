/* Presents the engine's compiled kernels to a host as a VST3. No signal is processed here. */

#include <math.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "build.h"
#include "vst3.h"
#include "parameters.h"

void rtsep_configure(void *state, double rate, intptr_t channels, intptr_t latency);
void rtsep_run(void *state, intptr_t job, const float *source, float *target, intptr_t frames);

extern const char rtsep_weights[] __attribute__((visibility("hidden")));
__asm__(".pushsection .rodata\nrtsep_weights: .incbin \"weights.bin\"\n.popsection");

enum { SLICE = 128 }; /* Automation is followed to this many frames. */

/* One object is component, processor and controller. A host holds a pointer to one of its faces. */
typedef struct Plugin Plugin;
typedef struct { void *const *methods; Plugin *plugin; } Face;
struct Plugin {
    Face component, processor, controller;
    atomic_int references;
    char *state;
    uint64_t speakers;
    double rate, configured_rate;
    int configured_channels, largest_block, block_grew;
};

static int channels_of(const Plugin *plugin) { return plugin->speakers == SPEAKERS_STEREO ? 2 : 1; }
static float *knob_of(Plugin *plugin, uint32_t id) { return (float *)(plugin->state + knobs[id].at); }
static int same(const Id a, const Id b) { return !memcmp(a, b, sizeof(Id)); }
static Result agree(void) { return OK; }
static Result decline(void) { return NOT_IMPLEMENTED; }
static void *nothing(void) { return NULL; }

static void configure(Plugin *plugin) {
    if (plugin->rate == plugin->configured_rate && channels_of(plugin) == plugin->configured_channels)
        return;
    plugin->configured_rate = plugin->rate;
    plugin->configured_channels = channels_of(plugin);
    rtsep_configure(plugin->state, plugin->rate, channels_of(plugin), LATENCY);
}

/* Every face */

static uint32_t retain(Face *face) { return ++face->plugin->references; }

static uint32_t release(Face *face) {
    Plugin *plugin = face->plugin;
    int left = --plugin->references;
    if (!left) free(plugin->state), free(plugin);
    return left;
}

static Result query(Face *face, const Id id, void **out) {
    Plugin *plugin = face->plugin;
    int component = same(id, COMPONENT_ID) || same(id, BASE_ID) || same(id, UNKNOWN_ID);
    *out = component ? &plugin->component
         : same(id, PROCESSOR_ID) ? &plugin->processor
         : same(id, CONTROLLER_ID) ? &plugin->controller : NULL;
    return *out ? retain(face), OK : NO_INTERFACE;
}

/* The component */

static int32_t bus_count(Face *face, int32_t media, int32_t direction) { return media == AUDIO; }

static Result bus_info(Face *face, int32_t media, int32_t direction, int32_t index, BusInfo *info) {
    if (media != AUDIO || index) return INVALID_ARGUMENT;
    *info = (BusInfo){AUDIO, direction, channels_of(face->plugin), .flags = 1 /* active */};
    widen(direction == INPUT ? "Input" : "Output", info->name);
    return OK;
}

/* pedalboard restarts a plugin in mid-stream to give it a larger block. That alone is no reset. */
static Result set_active(Face *face, uint8_t active) {
    Plugin *plugin = face->plugin;
    if (!active) return OK;
    configure(plugin);
    if (!plugin->block_grew) *(int64_t *)(plugin->state + WANTS_RESET_AT) = 1;
    plugin->block_grew = 0;
    return OK;
}

static Result save(Face *face, Stream *stream) {
    Saved saved = {{'r', 't', 's', 'p'}, SAVED_VERSION, KNOB_COUNT};
    for (uint32_t id = 0; id < KNOB_COUNT; id++) saved.values[id] = *knob_of(face->plugin, id);
    int32_t done;
    return (*stream)->write(stream, &saved, sizeof saved, &done);
}

static Result load(Face *face, Stream *stream) {
    Saved saved;
    int32_t done = 0;
    (*stream)->read(stream, &saved, sizeof saved, &done);
    if (done < SAVED_HEADER || memcmp(saved.magic, "rtsp", 4) || saved.version != SAVED_VERSION)
        return REFUSED;
    for (uint32_t id = 0; id < saved.count && id < (done - SAVED_HEADER) / sizeof(float); id++)
        *knob_of(face->plugin, id) = to_value(&knobs[id], to_position(&knobs[id], saved.values[id]));
    return OK;
}

static void *const component_methods[] = {
    query, retain, release, agree /* initialize */, agree /* terminate */,
    decline /* a separate controller */, agree /* I/O mode */, bus_count, bus_info,
    decline /* routing */, agree /* activate a bus */, set_active, load, save,
};

/* The controller */

static int32_t parameter_count(Face *face) { return KNOB_COUNT; }

static Result parameter_info(Face *face, int32_t id, ParameterInfo *info) {
    if (id < 0 || id >= KNOB_COUNT) return INVALID_ARGUMENT;
    const Knob *knob = &knobs[id];
    *info = (ParameterInfo){id, .steps = knob->is_switch, .initial = to_position(knob, knob->initial)};
    info->flags = CAN_AUTOMATE | (strcmp(knob->title, "Bypass") ? 0 : IS_BYPASS);
    widen(knob->title, info->title);
    widen(knob->title, info->short_title);
    widen(knob->units, info->units);
    return OK;
}

static double value_at(Face *face, uint32_t id, double position) {
    return id < KNOB_COUNT ? to_value(&knobs[id], position) : 0;
}

static double position_of(Face *face, uint32_t id, double value) {
    return id < KNOB_COUNT ? to_position(&knobs[id], value) : 0;
}

static Result text_at(Face *face, uint32_t id, double position, Text text) {
    if (id >= KNOB_COUNT) return INVALID_ARGUMENT;
    return format_value(&knobs[id], value_at(face, id, position), text), OK;
}

static Result position_of_text(Face *face, uint32_t id, const uint16_t *text, double *position) {
    double value;
    if (id >= KNOB_COUNT || !parse_value(&knobs[id], text, &value)) return REFUSED;
    return *position = position_of(face, id, value), OK;
}

static double get_position(Face *face, uint32_t id) {
    return id < KNOB_COUNT ? position_of(face, id, *knob_of(face->plugin, id)) : 0;
}

static Result set_position(Face *face, uint32_t id, double position) {
    if (id >= KNOB_COUNT) return INVALID_ARGUMENT;
    return *knob_of(face->plugin, id) = value_at(face, id, position), OK;
}

static void *const controller_methods[] = {
    query, retain, release, agree /* initialize */, agree /* terminate */,
    agree /* the component's state, which is shared */, agree /* load */, agree /* save */,
    parameter_count, parameter_info, text_at, position_of_text, value_at, position_of,
    get_position, set_position, agree /* the host's handler */, nothing /* an editor */,
};

/* The processor */

static Result set_speakers(Face *face, uint64_t *in, int32_t ins, uint64_t *out, int32_t outs) {
    if (ins != 1 || outs != 1 || *in != *out) return REFUSED;
    if (*in != SPEAKERS_STEREO && __builtin_popcountll(*in) != 1) return REFUSED;
    return face->plugin->speakers = *in, OK;
}

static Result get_speakers(Face *face, int32_t direction, int32_t index, uint64_t *speakers) {
    return index ? INVALID_ARGUMENT : (*speakers = face->plugin->speakers, OK);
}

static Result can_process(Face *face, int32_t sample_size) { return sample_size == FLOAT32 ? OK : REFUSED; }
static uint32_t delay(Face *face) { return *(int64_t *)(face->plugin->state + DELAY_AT); }

static Result set_up(Face *face, ProcessSetup *setup) {
    Plugin *plugin = face->plugin;
    if (setup->sample_size != FLOAT32 || !(setup->rate >= MIN_RATE && setup->rate <= MAX_RATE))
        return REFUSED;
    plugin->block_grew |= setup->largest_block > plugin->largest_block;
    plugin->largest_block = setup->largest_block;
    plugin->rate = setup->rate;
    return configure(plugin), OK;
}

/* Set each automated knob to where its line of points is at `now`. */
static void follow(Face *face, Changes *changes, int32_t now) {
    for (int32_t index = 0; changes && index < (*changes)->count(changes); index++) {
        Queue *queue = (*changes)->queue(changes, index);
        int32_t frame, last_frame = -1;
        double position, last = 0;
        for (int32_t n = 0; queue && n < (*queue)->count(queue); n++) {
            if ((*queue)->point(queue, n, &frame, &position) != OK) break;
            if (frame > now && last_frame < 0) break;
            if (frame > now) position = last + (position - last) * (now - last_frame) / (frame - last_frame);
            set_position(face, (*queue)->parameter(queue), position);
            if (frame > now) break;
            last = position, last_frame = frame;
        }
    }
}

static Result process(Face *face, ProcessData *data) {
    int channels = face->plugin->configured_channels;
    int connected = data->input_count > 0 && data->output_count > 0 && data->sample_size == FLOAT32
        && data->inputs->channels >= channels && data->outputs->channels >= channels;
    for (int32_t start = 0; connected && start < data->frames; start += SLICE) {
        int32_t frames = data->frames - start < SLICE ? data->frames - start : SLICE;
        float slice[2 * SLICE];
        follow(face, data->changes, start + frames - 1);
        for (int c = 0; c < channels; c++)
            memcpy(slice + c * frames, data->inputs->samples[c] + start, frames * sizeof(float));
        rtsep_run(face->plugin->state, REMIX, slice, slice, frames);
        for (int c = 0; c < channels; c++)
            memcpy(data->outputs->samples[c] + start, slice + c * frames, frames * sizeof(float));
        data->outputs->silent = 0;
    }
    follow(face, data->changes, INT32_MAX);
    return OK;
}

static void *const processor_methods[] = {
    query, retain, release, set_speakers, get_speakers, can_process, delay, set_up,
    agree /* start or stop */, process, delay /* the tail */,
};

/* The factory */

static const Id class_id = CLASS_ID;

static Result create(void *factory, const Id class, const Id id, void **out) {
    *out = NULL;
    if (!same(class, class_id)) return NO_INTERFACE;
    Plugin *plugin = calloc(1, sizeof *plugin);
    char *state = aligned_alloc(64, STATE_BYTES);
    if (!plugin || !state) return free(plugin), free(state), REFUSED;
    memset(state, 0, STATE_BYTES);
    memcpy(state + WEIGHTS_AT, rtsep_weights, WEIGHTS_BYTES);
    *plugin = (Plugin){
        {component_methods, plugin}, {processor_methods, plugin}, {controller_methods, plugin},
        .references = 1, .state = state, .speakers = SPEAKERS_STEREO, .rate = 48000,
    };
    for (uint32_t knob = 0; knob < KNOB_COUNT; knob++) *knob_of(plugin, knob) = knobs[knob].initial;
    configure(plugin);
    Result result = query(&plugin->component, id, out);
    release(&plugin->component);
    return result;
}

static Result query_factory(void *factory, const Id id, void **out) {
    *out = same(id, FACTORY_ID) || same(id, FACTORY_2_ID) || same(id, UNKNOWN_ID) ? factory : NULL;
    return *out ? OK : NO_INTERFACE;
}

static int32_t one(void) { return 1; }
static Result factory_info(void *factory, FactoryInfo *info) { return *info = (FactoryInfo){"rtsep"}, OK; }

static Result class_info(void *factory, int32_t index, ClassInfo *info) {
    *info = (ClassInfo){CLASS_ID, INT32_MAX, "Audio Module Class", NAME};
    return index ? INVALID_ARGUMENT : OK;
}

static Result class_info_2(void *factory, int32_t index, ClassInfo2 *info) {
    *info = (ClassInfo2){.subcategories = "Fx|Tools", "rtsep", VERSION, "VST 3.7.0"};
    return class_info(factory, index, &info->basic);
}

static void *const factory_methods[] = {
    query_factory, one /* retain */, one /* release */, factory_info, one /* classes */,
    class_info, create, class_info_2,
};
static void *const *factory = factory_methods;

void *GetPluginFactory(void) { return &factory; }
_Bool ModuleEntry(void *library) { return 1; }
_Bool ModuleExit(void) { return 1; }
