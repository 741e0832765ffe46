/* Presents an instance to a host as two LV2 plugins, one stereo and one mono. The host saves the
   control ports' values, which are all the state that there is.

   The ports, which turtle.py describes in the same order, are the inputs, each output's channels,
   the latency, and last the knobs. So a new knob leaves every other port its number. */

#include "core.h"
#include "lv2.h"

typedef struct {
    Audio audio;
    float *latency;
    const float *controls[KNOB_COUNT];
    Instance instance;
} Plugin;

static void *instantiate(const Descriptor *descriptor, double rate, const char *bundle, const void *const *features) {
    Plugin *plugin = is_rate(rate) ? calloc(1, sizeof *plugin) : NULL;
    if (!plugin || !open_instance(&plugin->instance)) return free(plugin), NULL;
    configure(&plugin->instance, rate, strcmp(descriptor->uri, LV2_MONO_URI) ? 2 : 1);
    return plugin;
}

static void connect_port(void *own, uint32_t port, void *place) {
    Plugin *plugin = own;
    uint32_t channels = plugin->instance.channels, latency_port = (1 + OUTPUTS) * channels;
    if (port < channels) plugin->audio.inputs[port] = place;
    else if (port < latency_port) plugin->audio.outputs[port / channels - 1].channels[port % channels] = place;
    else if (port == latency_port) plugin->latency = place;
    else if (port - latency_port - 1 < KNOB_COUNT) plugin->controls[port - latency_port - 1] = place;
}

static void activate(void *own) { ((Plugin *)own)->instance.wants_reset = 1; }

/* With no frames, a host asks only for the latency. */
static void run(void *own, uint32_t frames) {
    Plugin *plugin = own;
    for (uint32_t id = 0; id < KNOB_COUNT; id++) {
        if (!plugin->controls[id]) continue;
        float value = *plugin->controls[id];
        /* LV2's own bypass is a port that is on while the plugin is enabled. */
        set_knob(&plugin->instance, id, id == BYPASS_KNOB ? !(value > 0) : value);
    }
    if (plugin->latency) *plugin->latency = latency_of(&plugin->instance);
    play(&plugin->instance, &plugin->audio, 0, frames);
}

static void cleanup(void *own) {
    close_instance(&((Plugin *)own)->instance);
    free(own);
}

static const void *extension_data(const char *uri) { return NULL; }

EXPORT const Descriptor *lv2_descriptor(uint32_t index) {
    static const Descriptor descriptors[] = {
        {LV2_URI, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
        {LV2_MONO_URI, instantiate, connect_port, activate, run, NULL, cleanup, extension_data},
    };
    return index < 2 ? &descriptors[index] : NULL;
}
