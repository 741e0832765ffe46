/* A VST3 with the bad habits that plugins have, for the tests and bench/. It is a gain and a delay.

   Its habit shows on any sample over 0.9, or when Now is on. Built with -DAT_LOAD=HANG and the
   like it shows as it loads, and with -DCLASSES=2 it is a bundle of two plugins. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "vst3.h"

enum { NONE, CRASH, HANG, PRINT, NOT_A_NUMBER, DAWDLE, HABITS };
enum { GAIN, LATENCY, HABIT, NOW, PARAMETERS };
enum { LONGEST = 1000, RING = 1024, LATENCY_CHANGED = 1 << 3 };
#ifndef AT_LOAD
#define AT_LOAD NONE
#endif
#ifndef CLASSES
#define CLASSES 1
#endif

static const char *const habits[HABITS] = {"none", "crash", "hang", "print", "nan", "dawdle"};
static const struct { const char *title, *units; double low, high; int steps; } table[] = {
    {"Gain", "dB", -40, 40}, {"Latency", "", 0, LONGEST, LONGEST},
    {"Habit", "", 0, HABITS - 1, HABITS - 1}, {"Now", "", 0, 1, 1},
};

typedef struct Plugin Plugin;
typedef struct { const void *methods; Plugin *plugin; } Face;
typedef const struct { Unknown unknown; void *edits[3]; Result (*restart)(void *, int32_t); } *Host;
struct Plugin {
    Face component, processor, controller;
    Host *host;
    double positions[PARAMETERS];
    float past[2][RING];
    unsigned at;
};
#define SELF (((Face *)face)->plugin)

static void show(int habit, float *sample) {
    if (habit == CRASH) puts("about to crash"), *(volatile int *)0 = 0;
    while (habit == HANG) usleep(1000);
    if (habit == PRINT) puts("chatter"), fflush(stdout), fputs("chatter\n", stderr);
    if (habit == NOT_A_NUMBER) *sample = NAN;
    if (habit == DAWDLE) usleep(AT_LOAD ? 1000000 : 4000);
}

static double value_at(void *face, uint32_t id, double position) {
    double value = table[id].low + position * (table[id].high - table[id].low);
    return table[id].steps ? round(value) : value;
}
static double value(void *face, int id) { return value_at(face, id, SELF->positions[id]); }
static void widen(const char *text, uint16_t *out) { while ((*out++ = *text++)) {} }
static Result ok() { return OK; }
static Result refused() { return REFUSED; }
static uint32_t one(void *face) { return 1; }
static uint32_t zero(void *face) { return 0; }

static Result query(void *face, const Id id, void **out) {
    *out = !memcmp(id, PROCESSOR_ID, 16) ? &SELF->processor
         : !memcmp(id, CONTROLLER_ID, 16) ? &SELF->controller
         : !memcmp(id, COMPONENT_ID, 16) || !memcmp(id, UNKNOWN_ID, 16) ? &SELF->component : NULL;
    return *out ? OK : NO_INTERFACE;
}

static int32_t bus_count(void *face, int32_t media, int32_t direction) { return media == AUDIO; }
static Result bus_info(void *face, int32_t media, int32_t direction, int32_t index, BusInfo *info) {
    *info = (BusInfo){AUDIO, direction, 2, .flags = ACTIVE_BY_DEFAULT};
    return OK;
}
static Result set_active(void *face, uint8_t active) { return memset(SELF->past, 0, sizeof SELF->past), OK; }
static Result load(void *face, Stream *in) { return (*in)->read(in, SELF->positions, sizeof SELF->positions, &(int32_t){0}), OK; }
static Result save(void *face, Stream *out) { return (*out)->write(out, SELF->positions, sizeof SELF->positions, &(int32_t){0}); }
static Result set_speakers(void *face, uint64_t *in, int32_t ins, uint64_t *out, int32_t outs) {
    return *in == SPEAKERS_STEREO && *out == SPEAKERS_STEREO ? OK : REFUSED;
}
static Result get_speakers(void *face, int32_t direction, int32_t index, uint64_t *out) { return *out = SPEAKERS_STEREO, OK; }
static Result can_process(void *face, int32_t size) { return size == FLOAT32 ? OK : REFUSED; }
static uint32_t latency(void *face) { return value(face, LATENCY); }

static Result process(void *face, ProcessData *data) {
    float gain = pow(10, value(face, GAIN) / 20);
    int delay = latency(face), shows = value(face, NOW);
    for (int frame = 0; frame < data->frames; frame++, SELF->at++)
        for (int channel = 0; channel < 2; channel++) {
            float sample = SELF->past[channel][SELF->at % RING] = data->inputs->samples[channel][frame];
            data->outputs->samples[channel][frame] = gain * SELF->past[channel][(SELF->at - delay) % RING];
            shows |= sample > 0.9 && data->frames != 512; /* pedalboard tries 512 frames of noise. */
        }
    if (shows && data->frames > 0) show(value(face, HABIT), data->outputs->samples[0]);
    return OK;
}

static int32_t parameter_count(void *face) { return PARAMETERS; }
static Result parameter_info(void *face, int32_t id, ParameterInfo *info) {
    *info = (ParameterInfo){id, .steps = table[id].steps, .initial = id == GAIN ? 0.5 : 0, .flags = CAN_AUTOMATE};
    return widen(table[id].title, info->title), widen(table[id].units, info->units), OK;
}
static Result text_at(void *face, uint32_t id, double position, Text out) {
    char text[32];
    snprintf(text, sizeof text, id == GAIN ? "%.4f" : "%.0f", value_at(face, id, position));
    return widen(id == HABIT ? habits[(int)value_at(face, id, position)] : text, out), OK;
}
static double get_position(void *face, uint32_t id) { return SELF->positions[id]; }
static Result set_position(void *face, uint32_t id, double position) {
    uint32_t before = latency(face);
    SELF->positions[id] = position;
    if (latency(face) != before && SELF->host) (*SELF->host)->restart(SELF->host, LATENCY_CHANGED);
    return OK;
}
static Result set_handler(void *face, Handler *handler) { return SELF->host = (Host *)handler, OK; }
static void *no_view(void *face, const char *name) { return NULL; }

static const ComponentMethods component = {
    {query, one, one}, ok, ok, refused, ok, bus_count, bus_info, refused, (void *)ok, set_active, load, save,
};
static const ProcessorMethods processor = {
    {query, one, one}, set_speakers, get_speakers, can_process, latency, ok, (void *)ok, process, zero,
};
static const ControllerMethods controller = {
    {query, one, one}, ok, ok, ok, ok, ok, parameter_count, parameter_info, text_at, refused,
    value_at, value_at, get_position, set_position, set_handler, no_view,
};

static Result create(void *factory, const Id class, const Id id, void **out) {
    Plugin *plugin = calloc(1, sizeof *plugin);
    show(AT_LOAD, plugin->past[0]);
    *plugin = (Plugin){{&component, plugin}, {&processor, plugin}, {&controller, plugin}, .positions = {0.5}};
    return query(&plugin->component, id, out);
}
static Result query_factory(void *factory, const Id id, void **out) {
    return *out = memcmp(id, FACTORY_ID, 16) ? NULL : factory, *out ? OK : NO_INTERFACE;
}
static Result factory_info(void *factory, FactoryInfo *info) { return *info = (FactoryInfo){"rtsep"}, OK; }
static int32_t class_count(void *factory) { return CLASSES; }
static Result class_info(void *factory, int32_t index, ClassInfo *info) {
    *info = (ClassInfo){ID(0x48616269, 0x74730000, AT_LOAD, index), INT32_MAX, "Audio Module Class", "Habits"};
    if (index) strcpy(info->name, "Other");
    return OK;
}
static const FactoryMethods factory_methods = {{query_factory, one, one}, factory_info, class_count, class_info, create};
static const FactoryMethods *factory = &factory_methods;

void *GetPluginFactory(void) { return &factory; }
_Bool ModuleEntry(void *library) { return 1; }
_Bool ModuleExit(void) { return 1; }
