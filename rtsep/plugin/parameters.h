/* The knob table as VST3 parameters: their scale, their text and their saved form. */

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

static void widen(const char *ascii, Text out) {
    while ((*out++ = (uint8_t)*ascii++)) {}
}

/* In whole numbers, as printf and strtod follow the host's locale. */
static void format_value(const Knob *knob, double value, Text out) {
    char text[32];
    int digits = *knob->units ? 2 : 4;
    long scale = *knob->units ? 100 : 10000, whole = lround(fabs(value) * scale);
    snprintf(text, sizeof text, "%s%ld.%0*ld", value < 0 && whole ? "-" : "", whole / scale, digits, whole % scale);
    widen(knob->is_switch ? (value ? "On" : "Off") : text, out);
}

static int parse_value(const Knob *knob, const uint16_t *text, double *value) {
    while (*text == ' ') text++;
    if (knob->is_switch && (*text | 32) == 'o') return *value = (text[1] | 32) == 'n', 1;
    double sign = *text == '-' ? -1 : 1, number = 0, place = 0;
    int digits = 0;
    for (text += *text == '-' || *text == '+';; text++) {
        if (!place && (*text == '.' || *text == ',')) place = 1;
        else if (*text >= '0' && *text <= '9') number = 10 * number + *text - '0', place *= 10, digits++;
        else break;
    }
    *value = sign * number / (place ? place : 1);
    return digits > 0;
}

/* A newer rtsep may save more knobs, and an older one fewer. Both load. */
typedef struct { char magic[4]; uint32_t version, count; float values[KNOB_COUNT]; } Saved;
enum { SAVED_VERSION = 1, SAVED_HEADER = offsetof(Saved, values) };
