/* The knob table: each one's range, and its value as text. */

typedef struct {
    const char *title, *units;
    int is_switch;
    size_t at; /* in the engine's state */
    /* `values` runs from its lowest to its highest, at those `positions` of a fader. */
    double initial, positions[4], values[4];
} Knob;

static const Knob knobs[KNOB_COUNT] = KNOB_TABLE;
enum { TEXT_SIZE = 48 };

static double in_range(const Knob *knob, double value) {
    value = fmin(fmax(value, knob->values[0]), knob->values[3]);
    return knob->is_switch ? round(value) : value;
}

/* In whole numbers, as printf and strtod follow the host's locale. */
static inline void format_value(const Knob *knob, double value, char out[TEXT_SIZE]) {
    char room[TEXT_SIZE] = "", *digits = room + sizeof room - 1;
    int decimals = *knob->units ? 2 : 4;
    long whole = lround(fabs(value) * (*knob->units ? 100 : 10000));
    for (long left = whole, place = 0; left || place <= decimals; left /= 10, place++) {
        if (place == decimals) *--digits = '.';
        *--digits = '0' + left % 10;
    }
    if (value < 0 && whole) *--digits = '-';
    const char *text = knob->is_switch ? (value ? "On" : "Off") : digits;
    memcpy(out, text, strlen(text) + 1);
}

/* Passes over `sign`, if the text starts with it. */
static inline int skip(const char **text, const char *sign) {
    size_t n = 0;
    while (sign[n] && (*text)[n] == sign[n]) n++;
    if (!sign[n]) *text += n;
    return !sign[n];
}

/* The text is UTF-8. */
static inline int parse_value(const Knob *knob, const char *text, double *value) {
    while (*text == ' ') text++;
    if (knob->is_switch && (*text | 32) == 'o') return *value = (text[1] | 32) == 'n', 1;
    int negative = skip(&text, "-") || skip(&text, "\xE2\x88\x92"), digits = 0; /* A typeset minus too. */
    skip(&text, "+");
    if (negative && ((*text | 32) == 'i' || skip(&text, "\xE2\x88\x9E"))) return *value = knob->values[0], 1; /* -inf */
    double number = 0, place = 0;
    for (;; text++) {
        if (!place && (*text == '.' || *text == ',')) place = 1;
        else if (*text >= '0' && *text <= '9') number = 10 * number + *text - '0', place *= 10, digits++;
        else break;
    }
    *value = (negative ? -number : number) / (place ? place : 1);
    return digits > 0;
}
