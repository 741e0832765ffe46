/* The controller: what a host shows of the knobs. */

static int32_t parameter_count(void *face) { return KNOB_COUNT; }

static Result parameter_info(void *face, int32_t id, ParameterInfo *info) {
    if (id < 0 || id >= KNOB_COUNT || !info) return INVALID_ARGUMENT;
    const Knob *knob = &knobs[id];
    *info = (ParameterInfo){id, .steps = knob->is_switch, .initial = to_position(knob, knob->initial)};
    info->flags = CAN_AUTOMATE | (id == BYPASS_KNOB ? IS_BYPASS : 0);
    widen(knob->title, info->title);
    widen(knob->title, info->short_title);
    widen(knob->units, info->units);
    return OK;
}

static double value_at(void *face, uint32_t id, double position) {
    return id < KNOB_COUNT ? to_value(&knobs[id], position) : 0;
}

static double position_of(void *face, uint32_t id, double value) {
    return id < KNOB_COUNT ? to_position(&knobs[id], value) : 0;
}

static Result text_at(void *face, uint32_t id, double position, Text text) {
    if (id >= KNOB_COUNT || !text) return INVALID_ARGUMENT;
    char plain[TEXT_SIZE];
    format_value(&knobs[id], value_at(face, id, position), plain);
    widen(plain, text);
    return OK;
}

static Result position_of_text(void *face, uint32_t id, uint16_t *text, double *position) {
    double value;
    if (id >= KNOB_COUNT || !text || !position) return INVALID_ARGUMENT;
    char plain[TEXT_SIZE];
    narrow(text, plain);
    if (!parse_value(&knobs[id], plain, &value)) return REFUSED;
    *position = position_of(face, id, value);
    return OK;
}

static double get_position(void *face, uint32_t id) { return id < KNOB_COUNT ? plugin_of(face)->shown[id] : 0; }

static Result set_position(void *face, uint32_t id, double position) {
    if (id >= KNOB_COUNT || isnan(position)) return INVALID_ARGUMENT;
    plugin_of(face)->shown[id] = fmin(fmax(position, 0), 1);
    plugin_of(face)->undelivered[id] = 1;
    return OK;
}

static Result show_project(void *face, Stream *stream) {
    float values[KNOB_COUNT];
    if (!stream) return INVALID_ARGUMENT;
    if (!read_project(reading(stream), values)) return REFUSED;
    for (uint32_t id = 0; id < KNOB_COUNT; id++) show(plugin_of(face), id, values[id]);
    return OK;
}

/* A host that is not playing may hold an edit back until its next block, and be asked to save before
   that, as pedalboard is. So the controller's own state is those edits, with NaN for the other
   knobs, and loading it makes them again through the host. */
static Result save_edits(void *face, Stream *stream) {
    Plugin *plugin = plugin_of(face);
    float edits[KNOB_COUNT];
    for (uint32_t id = 0; id < KNOB_COUNT; id++) {
        float shown = to_value(&knobs[id], plugin->shown[id]);
        edits[id] = plugin->undelivered[id] && shown != plugin->instance.values[id] ? shown : NAN;
    }
    return !stream ? INVALID_ARGUMENT : write_values(writing(stream), edits) ? OK : REFUSED;
}

static Result load_edits(void *face, Stream *stream) {
    Handler *handler = plugin_of(face)->handler;
    float edits[KNOB_COUNT];
    for (uint32_t id = 0; id < KNOB_COUNT; id++) edits[id] = NAN;
    if (!stream) return INVALID_ARGUMENT;
    if (!read_values(reading(stream), edits)) return OK; /* Older projects have none. */
    for (uint32_t id = 0; handler && id < KNOB_COUNT; id++) {
        if (isnan(edits[id])) continue;
        set_position(face, id, position_of(face, id, edits[id]));
        (*handler)->begin_edit(handler, id);
        (*handler)->edit(handler, id, get_position(face, id));
        (*handler)->end_edit(handler, id);
    }
    return OK;
}

static void *no_view(void *face, const char *name) { return NULL; }

static const ControllerMethods controller_methods = {
    {query, retain, release}, initialize, terminate, show_project, load_edits, save_edits,
    parameter_count, parameter_info, text_at, position_of_text, value_at, position_of,
    get_position, set_position, set_handler, no_view,
};
