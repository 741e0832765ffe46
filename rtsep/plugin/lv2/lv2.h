/* The part of LV2's binary interface that an effect with only audio and control ports needs. */

typedef struct Descriptor {
    const char *uri;
    void *(*instantiate)(const struct Descriptor *, double rate, const char *bundle, const void *const *features);
    void (*connect_port)(void *, uint32_t port, void *place);
    void (*activate)(void *);
    void (*run)(void *, uint32_t frames);
    void (*deactivate)(void *);
    void (*cleanup)(void *);
    const void *(*extension_data)(const char *uri);
} Descriptor;
