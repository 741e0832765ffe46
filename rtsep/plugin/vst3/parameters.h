/* The knobs as VST3 parameters. A host moves a knob's position, from 0 to 1, and has UTF-16 text. */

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

/* To UTF-8, as far as there is room. */
static void narrow(const uint16_t *text, char out[TEXT_SIZE]) {
    for (char *end = out + TEXT_SIZE - 3; *text && out < end; text++) {
        if (*text < 0x80) *out++ = *text;
        else *out++ = 0xE0 | *text >> 12, *out++ = 0x80 | (*text >> 6 & 63), *out++ = 0x80 | (*text & 63);
    }
    *out = 0;
}

static int64_t read_bytes(const void *stream, void *buffer, int32_t bytes) {
    int32_t done = 0;
    return (*(Stream *)stream)->read((void *)stream, buffer, bytes, &done), done;
}

static int64_t write_bytes(const void *stream, void *buffer, int32_t bytes) {
    int32_t done = 0;
    return (*(Stream *)stream)->write((void *)stream, buffer, bytes, &done), done;
}

static Transfer reading(Stream *stream) { return (Transfer){read_bytes, stream}; }
static Transfer writing(Stream *stream) { return (Transfer){write_bytes, stream}; }
