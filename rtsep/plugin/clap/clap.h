/* The part of CLAP 1's binary interface that an effect without an editor needs. */

#include <stdbool.h>

typedef struct { uint32_t major, minor, revision; } Version;
#define CLAP_VERSION {1, 1, 0}

enum { NAME_SIZE = 256, PATH_SIZE = 1024, NO_ID = UINT32_MAX };
enum { PROCESS_CONTINUE = 1 };
enum { CORE_EVENTS = 0, PARAMETER_VALUE_EVENT = 5 };
enum { IS_STEPPED = 1, IS_BYPASS = 1 << 4, IS_AUTOMATABLE = 1 << 5 };
enum { IS_MAIN_PORT = 1 };
enum { RESCAN_VALUES = 1 };
enum { RENDER_OFFLINE = 1 };

typedef struct {
    Version clap_version;
    const char *id, *name, *vendor, *url, *manual_url, *support_url, *version, *description;
    const char *const *features;
} Descriptor;
typedef struct { uint32_t size, frame; uint16_t space, type; uint32_t flags; } Event;
typedef struct {
    Event header;
    uint32_t id;
    void *cookie;
    int32_t note;
    int16_t port, channel, key;
    double value;
} ParameterEvent;
typedef struct { float **floats; double **doubles; uint32_t channels, latency; uint64_t constant; } Buffer;
typedef struct {
    uint32_t id, flags;
    void *cookie;
    char name[NAME_SIZE], module[PATH_SIZE];
    double low, high, initial;
} ParameterInfo;
typedef struct { uint32_t id; char name[NAME_SIZE]; uint32_t flags, channels; const char *type; uint32_t in_place_pair; } PortInfo;
typedef struct {
    uint32_t id;
    char name[NAME_SIZE];
    uint32_t input_count, output_count;
    bool has_main_input;
    uint32_t input_channels;
    const char *input_type;
    bool has_main_output;
    uint32_t output_channels;
    const char *output_type;
} Configuration;

/* The host's objects */

typedef struct Host {
    Version clap_version;
    void *own;
    const char *name, *vendor, *url, *version;
    const void *(*extension)(const struct Host *, const char *id);
} Host;
typedef struct { void (*changed)(const Host *); } HostLatency;
typedef struct { void (*rescan)(const Host *, uint32_t what); } HostParameters;
typedef struct Events {
    void *own;
    uint32_t (*count)(const struct Events *);
    const Event *(*get)(const struct Events *, uint32_t index);
} Events;
typedef struct Stream { void *own; int64_t (*move)(const struct Stream *, void *buffer, uint64_t bytes); } Stream;
typedef struct {
    int64_t steady_time;
    uint32_t frames;
    const void *transport;
    const Buffer *inputs;
    Buffer *outputs;
    uint32_t input_count, output_count;
    const Events *events;
    const void *events_out;
} Process;

/* The plugin's objects */

typedef struct Face Face;
struct Face {
    const Descriptor *descriptor;
    void *own;
    bool (*init)(const Face *);
    void (*destroy)(const Face *);
    bool (*activate)(const Face *, double rate, uint32_t least_frames, uint32_t most_frames);
    void (*deactivate)(const Face *);
    bool (*start_processing)(const Face *);
    void (*stop_processing)(const Face *);
    void (*reset)(const Face *);
    int32_t (*process)(const Face *, const Process *);
    const void *(*extension)(const Face *, const char *id);
    void (*on_main_thread)(const Face *);
};
typedef struct {
    uint32_t (*count)(const Face *, bool is_input);
    bool (*get)(const Face *, uint32_t index, bool is_input, PortInfo *);
} PortMethods;
typedef struct {
    uint32_t (*count)(const Face *);
    bool (*get)(const Face *, uint32_t index, Configuration *);
    bool (*select)(const Face *, uint32_t id);
} ConfigurationMethods;
typedef struct {
    uint32_t (*count)(const Face *);
    bool (*info)(const Face *, uint32_t index, ParameterInfo *);
    bool (*value)(const Face *, uint32_t id, double *);
    bool (*text_of)(const Face *, uint32_t id, double value, char *text, uint32_t size);
    bool (*value_of)(const Face *, uint32_t id, const char *text, double *value);
    void (*flush)(const Face *, const Events *, const void *events_out);
} ParameterMethods;
typedef struct { bool (*save)(const Face *, const Stream *); bool (*load)(const Face *, const Stream *); } StateMethods;
typedef struct { uint32_t (*frames)(const Face *); } FramesMethods; /* Latency and tail alike. */
typedef struct { bool (*needs_real_time)(const Face *); bool (*set)(const Face *, int32_t mode); } RenderMethods;
typedef struct Factory {
    uint32_t (*count)(const struct Factory *);
    const Descriptor *(*descriptor)(const struct Factory *, uint32_t index);
    const Face *(*create)(const struct Factory *, const Host *, const char *id);
} Factory;
typedef struct {
    Version clap_version;
    bool (*init)(const char *path);
    void (*deinit)(void);
    const void *(*factory)(const char *id);
} Entry;
