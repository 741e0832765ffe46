/* The knob table as VST3 parameters: their scale, their text and their saved form.

   A host moves a knob's position, from 0 to 1. The engine takes its value, in the knob's unit. */

typedef struct {
    const char *title, *units;
    int is_switch;
    size_t at; /* in the engine's state */
    double initial, positions[4], values[4];
} Knob;

static const Knob knobs[KNOB_COUNT] = KNOB_TABLE;

static double along(const double *from, const double *to, double x) {
    if (!(x > from[0])) return to[0]; /* NaN too */
    for (int n = 1; n < 4; n++)
        if (x < from[n])
            return to[n - 1] + (to[n] - to[n - 1]) * (x - from[n - 1]) / (from[n] - from[n - 1]);
    return to[3];
}

static double to_position(const Knob *knob, double value) {
    return along(knob->values, knob->positions, value);
}

/* Hosts keep positions as floats. Rounding gives back exactly 0 dB, and exactly silence. */
static double to_value(const Knob *knob, double position) {
    double grain = knob->is_switch ? 1 : *knob->units ? 1e4 : 1e6;
    return round(along(knob->positions, knob->values, position) * grain) / grain + 0.0;
}

static void widen(const char *ascii, uint16_t *out) {
    while ((*out++ = (uint8_t)*ascii++)) {}
}

/* In whole numbers, as printf and strtod follow the host's locale. */
static void format_value(const Knob *knob, double value, Text out) {
    char room[48] = "", *text = room + sizeof room - 1;
    int decimals = *knob->units ? 2 : 4;
    long whole = lround(fabs(value) * (*knob->units ? 100 : 10000));
    for (long left = whole, place = 0; left || place <= decimals; left /= 10, place++) {
        if (place == decimals) *--text = '.';
        *--text = '0' + left % 10;
    }
    if (value < 0 && whole) *--text = '-';
    widen(knob->is_switch ? (value ? "On" : "Off") : text, out);
}

static int parse_value(const Knob *knob, const uint16_t *text, double *value) {
    while (*text == ' ') text++;
    if (knob->is_switch && (*text | 32) == 'o') return *value = (text[1] | 32) == 'n', 1;
    int negative = *text == '-' || *text == 0x2212, digits = 0; /* A typeset minus too. */
    text += negative || *text == '+';
    if (negative && ((*text | 32) == 'i' || *text == 0x221E)) return *value = knob->values[0], 1; /* -inf */
    double number = 0, place = 0;
    for (;; text++) {
        if (!place && (*text == '.' || *text == ',')) place = 1;
        else if (*text >= '0' && *text <= '9') number = 10 * number + *text - '0', place *= 10, digits++;
        else break;
    }
    *value = (negative ? -number : number) / (place ? place : 1);
    return digits > 0;
}

/* The saved form is this header, and then that many values as floats. */
typedef struct { char magic[4]; uint32_t version, count; } Header;
enum { SAVED_VERSION = 1, MOST_SAVED = 4096 };

/* A stream may move fewer bytes at a time than it was asked to. */
static int transfer(Stream *stream, int writing, void *buffer, int32_t bytes) {
    for (int32_t at = 0, done; at < bytes; at += done) {
        done = 0;
        (writing ? (*stream)->write : (*stream)->read)(stream, (char *)buffer + at, bytes - at, &done);
        if (done <= 0) return 0;
    }
    return 1;
}

static Result write_values(Stream *stream, float values[KNOB_COUNT]) {
    Header header = {{'r', 't', 's', 'p'}, SAVED_VERSION, KNOB_COUNT};
    if (!stream) return INVALID_ARGUMENT;
    return transfer(stream, 1, &header, sizeof header) && transfer(stream, 1, values, KNOB_COUNT * sizeof(float))
        ? OK : REFUSED;
}

/* A newer rtsep saves more knobs, which are passed over. An older one saves fewer, and the rest of
   `values` is left as it is. */
static Result read_values(Stream *stream, float values[KNOB_COUNT]) {
    Header header;
    if (!stream) return INVALID_ARGUMENT;
    if (!transfer(stream, 0, &header, sizeof header) || memcmp(header.magic, "rtsp", 4)
        || header.version != SAVED_VERSION || header.count > MOST_SAVED)
        return REFUSED;
    for (uint32_t id = 0; id < header.count; id++) {
        float unknown;
        if (!transfer(stream, 0, id < KNOB_COUNT ? &values[id] : &unknown, sizeof(float))) return REFUSED;
    }
    return OK;
}

/* A project's knobs: all of them, each within its range, or else none. */
static Result read_project(Stream *stream, float values[KNOB_COUNT]) {
    for (uint32_t id = 0; id < KNOB_COUNT; id++) values[id] = knobs[id].initial;
    Result result = read_values(stream, values);
    for (uint32_t id = 0; id < KNOB_COUNT; id++) {
        if (isnan(values[id])) return REFUSED;
        values[id] = to_value(&knobs[id], to_position(&knobs[id], values[id]));
    }
    return result;
}
