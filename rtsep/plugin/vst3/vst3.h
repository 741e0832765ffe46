/* The part of the VST3 binary interface that an effect without an editor needs.

   An object starts with a pointer to its methods, the first three of which are the same for all.
   On Windows it is COM, with COM's result codes and its order of an ID's bytes. */

#include <stdint.h>

typedef int32_t Result;
typedef uint8_t Id[16];
typedef uint16_t Text[128];

#define BYTE(x, n) (uint8_t)((uint32_t)(x) >> 8 * (n))
#define BYTES(x) BYTE(x, 3), BYTE(x, 2), BYTE(x, 1), BYTE(x, 0)

#ifdef _WIN32
#define ID(a, b, c, d) {BYTE(a, 0), BYTE(a, 1), BYTE(a, 2), BYTE(a, 3), \
                        BYTE(b, 2), BYTE(b, 3), BYTE(b, 0), BYTE(b, 1), BYTES(c), BYTES(d)}
enum {
    OK, REFUSED,
    NOT_IMPLEMENTED = (Result)0x80004001, NO_INTERFACE = (Result)0x80004002,
    OUT_OF_MEMORY = (Result)0x8007000E, INVALID_ARGUMENT = (Result)0x80070057,
};
#else
#define ID(a, b, c, d) {BYTES(a), BYTES(b), BYTES(c), BYTES(d)}
enum { NO_INTERFACE = -1, OK, REFUSED, INVALID_ARGUMENT, NOT_IMPLEMENTED, OUT_OF_MEMORY = 6 };
#endif

static const Id UNKNOWN_ID = ID(0, 0, 0xC0000000, 0x46);
static const Id BASE_ID = ID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625);
static const Id FACTORY_ID = ID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F);
static const Id FACTORY_2_ID = ID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB);
static const Id FACTORY_3_ID = ID(0x4555A2AB, 0xC1234E57, 0x9B122910, 0x36878931);
static const Id COMPONENT_ID = ID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802);
static const Id PROCESSOR_ID = ID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D);
static const Id REQUIREMENTS_ID = ID(0x2A654303, 0xEF764E3D, 0x95B5FE83, 0x730EF6D0);
static const Id CONTROLLER_ID = ID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E);

enum { AUDIO = 0, FLOAT32 = 0, OFFLINE = 2 };
enum { INPUT, OUTPUT };
enum { MAIN_BUS, AUXILIARY_BUS };
enum { ACTIVE_BY_DEFAULT = 1, UNICODE_FACTORY = 1 << 4 };
enum { CAN_AUTOMATE = 1, IS_BYPASS = 1 << 16 };
enum { SPEAKERS_STEREO = 3 };
enum { PLAYING = 1 << 1, NEEDS_TRANSPORT = 1 << 10 };

typedef struct { char vendor[64], url[256], email[128]; int32_t flags; } FactoryInfo;
typedef struct { Id id; int32_t cardinality; char category[32], name[64]; } ClassInfo;
typedef struct {
    ClassInfo basic;
    uint32_t flags;
    char subcategories[128], vendor[64], version[64], sdk_version[64];
} ClassInfo2;
typedef struct {
    Id id;
    int32_t cardinality;
    char category[32];
    uint16_t name[64];
    uint32_t flags;
    char subcategories[128];
    uint16_t vendor[64], version[64], sdk_version[64];
} WideClassInfo;
typedef struct { int32_t media, direction, channels; Text name; int32_t type; uint32_t flags; } BusInfo;
typedef struct { int32_t media, bus, channel; } RoutingInfo;
typedef struct {
    uint32_t id;
    Text title, short_title, units;
    int32_t steps;
    double initial;
    int32_t unit, flags;
} ParameterInfo;
typedef struct { int32_t mode, sample_size, largest_block; double rate; } ProcessSetup;
typedef struct { int32_t channels; uint64_t silent; float **samples; } Bus;

typedef struct {
    Result (*query)(void *, const Id, void **out);
    uint32_t (*retain)(void *);
    uint32_t (*release)(void *);
} Unknown;

/* The host's objects */

typedef const struct {
    Unknown unknown;
    Result (*read)(void *, void *buffer, int32_t bytes, int32_t *done);
    Result (*write)(void *, void *buffer, int32_t bytes, int32_t *done);
} *Stream;
typedef const struct {
    Unknown unknown;
    uint32_t (*parameter)(void *);
    int32_t (*count)(void *);
    Result (*point)(void *, int32_t index, int32_t *frame, double *position);
} *Queue;
typedef const struct {
    Unknown unknown;
    int32_t (*count)(void *);
    Queue *(*queue)(void *, int32_t index);
} *Changes;
typedef const struct {
    Unknown unknown;
    Result (*begin_edit)(void *, uint32_t id);
    Result (*edit)(void *, uint32_t id, double position);
    Result (*end_edit)(void *, uint32_t id);
} *Handler;

typedef struct {
    int32_t mode, sample_size, frames, input_count, output_count;
    Bus *inputs, *outputs;
    Changes *changes;
    void *changes_out, *events, *events_out;
    const struct { uint32_t state; } *context;
} ProcessData;

/* The plugin's objects */

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *host);
    Result (*terminate)(void *);
    Result (*controller_class)(void *, Id);
    Result (*set_io_mode)(void *, int32_t mode);
    int32_t (*bus_count)(void *, int32_t media, int32_t direction);
    Result (*bus_info)(void *, int32_t media, int32_t direction, int32_t index, BusInfo *);
    Result (*routing)(void *, RoutingInfo *in, RoutingInfo *out);
    Result (*activate_bus)(void *, int32_t media, int32_t direction, int32_t index, uint8_t active);
    Result (*set_active)(void *, uint8_t active);
    Result (*load)(void *, Stream *);
    Result (*save)(void *, Stream *);
} ComponentMethods;

typedef struct {
    Unknown unknown;
    Result (*set_speakers)(void *, uint64_t *in, int32_t ins, uint64_t *out, int32_t outs);
    Result (*get_speakers)(void *, int32_t direction, int32_t index, uint64_t *);
    Result (*can_process)(void *, int32_t sample_size);
    uint32_t (*latency)(void *);
    Result (*set_up)(void *, ProcessSetup *);
    Result (*set_processing)(void *, uint8_t processing);
    Result (*process)(void *, ProcessData *);
    uint32_t (*tail)(void *);
} ProcessorMethods;

typedef struct {
    Unknown unknown;
    uint32_t (*context_needed)(void *);
} RequirementsMethods;

typedef struct {
    Unknown unknown;
    Result (*initialize)(void *, void *host);
    Result (*terminate)(void *);
    Result (*load_component)(void *, Stream *);
    Result (*load)(void *, Stream *);
    Result (*save)(void *, Stream *);
    int32_t (*parameter_count)(void *);
    Result (*parameter_info)(void *, int32_t index, ParameterInfo *);
    Result (*text_at)(void *, uint32_t id, double position, Text);
    Result (*position_of_text)(void *, uint32_t id, uint16_t *text, double *position);
    double (*value_at)(void *, uint32_t id, double position);
    double (*position_of)(void *, uint32_t id, double value);
    double (*get_position)(void *, uint32_t id);
    Result (*set_position)(void *, uint32_t id, double position);
    Result (*set_handler)(void *, Handler *);
    void *(*create_view)(void *, const char *name);
} ControllerMethods;

typedef struct {
    Unknown unknown;
    Result (*info)(void *, FactoryInfo *);
    int32_t (*class_count)(void *);
    Result (*class_info)(void *, int32_t index, ClassInfo *);
    Result (*create)(void *, const Id class, const Id, void **out);
    Result (*class_info_2)(void *, int32_t index, ClassInfo2 *);
    Result (*wide_class_info)(void *, int32_t index, WideClassInfo *);
    Result (*set_host)(void *, void *host);
} FactoryMethods;
