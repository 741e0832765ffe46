/* The component: its buses, its starting and stopping, and its part of a saved project. */

static int channels_of(uint64_t speakers) { return __builtin_popcountll(speakers); }

static int32_t bus_count(void *face, int32_t media, int32_t direction) {
    return media != AUDIO ? 0 : direction == INPUT ? 1 : direction == OUTPUT ? OUTPUTS : 0;
}

static Port *port_at(void *face, int32_t media, int32_t direction, int32_t index) {
    if (index < 0 || index >= bus_count(face, media, direction)) return NULL;
    return direction == INPUT ? &plugin_of(face)->input : &plugin_of(face)->outputs[index];
}

static Result bus_info(void *face, int32_t media, int32_t direction, int32_t index, BusInfo *info) {
    Port *port = port_at(face, media, direction, index);
    if (!port || !info) return INVALID_ARGUMENT;
    *info = (BusInfo){AUDIO, direction, channels_of(port->speakers), .type = AUXILIARY_BUS};
    if (index == MIX) info->type = MAIN_BUS, info->flags = ACTIVE_BY_DEFAULT;
    widen(direction == INPUT ? "Input" : output_names[index], info->name);
    return OK;
}

static Result routing(void *face, RoutingInfo *in, RoutingInfo *out) {
    if (!in || !out || !port_at(face, in->media, INPUT, in->bus)) return INVALID_ARGUMENT;
    *out = (RoutingInfo){AUDIO, MIX, in->channel};
    return OK;
}

static Result activate_bus(void *face, int32_t media, int32_t direction, int32_t index, uint8_t active) {
    Port *port = port_at(face, media, direction, index);
    if (!port) return INVALID_ARGUMENT;
    port->active = active;
    return OK;
}

/* Every start is from silence, so that nothing from before can enter a bounce. pedalboard starts a
   plugin that is running, in mid-stream, to give it a larger block. That is no new start. */
static Result set_active(void *face, uint8_t active) {
    Plugin *plugin = plugin_of(face);
    if (active && !plugin->active) plugin->instance.wants_reset = 1;
    if (!active) plugin->processing = 0;
    plugin->active = active;
    return OK;
}

static Result save(void *face, Stream *stream) {
    if (!stream) return INVALID_ARGUMENT;
    return save_instance(&plugin_of(face)->instance, writing(stream)) ? OK : REFUSED;
}

static Result load(void *face, Stream *stream) {
    Plugin *plugin = plugin_of(face);
    if (!stream) return INVALID_ARGUMENT;
    if (!restore_instance(&plugin->instance, reading(stream))) return REFUSED;
    for (uint32_t id = 0; id < KNOB_COUNT; id++) show(plugin, id, plugin->instance.values[id]);
    return OK;
}

static Result no_controller_class(void *face, Id id) { return NOT_IMPLEMENTED; }
static Result set_io_mode(void *face, int32_t mode) { return NOT_IMPLEMENTED; }

static const ComponentMethods component_methods = {
    {query, retain, release}, initialize, terminate, no_controller_class, set_io_mode,
    bus_count, bus_info, routing, activate_bus, set_active, load, save,
};
