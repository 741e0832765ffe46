/* The part of the VST3 binary interface that an effect without an editor needs, on Linux. */

#include <stdint.h>

typedef int32_t Result;
enum { NO_INTERFACE = -1, OK, REFUSED, INVALID_ARGUMENT, NOT_IMPLEMENTED };
enum { AUDIO = 0, INPUT = 0, FLOAT32 = 0 };
enum { CAN_AUTOMATE = 1, IS_BYPASS = 1 << 16 };
enum { SPEAKERS_STEREO = 3 };

typedef uint8_t Id[16];
#define BYTES(x) (uint8_t)((x) >> 24), (uint8_t)((x) >> 16), (uint8_t)((x) >> 8), (uint8_t)(x)
#define ID(a, b, c, d) {BYTES(a), BYTES(b), BYTES(c), BYTES(d)}
static const Id UNKNOWN_ID = ID(0, 0, 0xC0000000, 0x46);
static const Id BASE_ID = ID(0x22888DDB, 0x156E45AE, 0x8358B348, 0x08190625);
static const Id FACTORY_ID = ID(0x7A4D811C, 0x52114A1F, 0xAED9D2EE, 0x0B43BF9F);
static const Id FACTORY_2_ID = ID(0x0007B650, 0xF24B4C0B, 0xA464EDB9, 0xF00B2ABB);
static const Id COMPONENT_ID = ID(0xE831FF31, 0xF2D54301, 0x928EBBEE, 0x25697802);
static const Id PROCESSOR_ID = ID(0x42043F99, 0xB7DA453C, 0xA569E79D, 0x9AAEC33D);
static const Id CONTROLLER_ID = ID(0xDCD7BBE3, 0x7742448D, 0xA874AACC, 0x979C759E);

typedef uint16_t Text[128];

typedef struct { char vendor[64], url[256], email[128]; int32_t flags; } FactoryInfo;
typedef struct { Id id; int32_t cardinality; char category[32], name[64]; } ClassInfo;
typedef struct {
    ClassInfo basic;
    uint32_t flags;
    char subcategories[128], vendor[64], version[64], sdk_version[64];
} ClassInfo2;
typedef struct { int32_t media, direction, channels; Text name; int32_t type; uint32_t flags; } BusInfo;
typedef struct {
    uint32_t id;
    Text title, short_title, units;
    int32_t steps;
    double initial;
    int32_t unit, flags;
} ParameterInfo;
typedef struct { int32_t mode, sample_size, largest_block; double rate; } ProcessSetup;
typedef struct { int32_t channels; uint64_t silent; float **samples; } Bus;

/* The host's objects. Each starts with a pointer to its methods, after the three of all objects. */
typedef const struct StreamMethods {
    void *inherited[3];
    Result (*read)(void *, void *buffer, int32_t bytes, int32_t *done);
    Result (*write)(void *, const void *buffer, int32_t bytes, int32_t *done);
} *Stream;
typedef const struct QueueMethods {
    void *inherited[3];
    uint32_t (*parameter)(void *);
    int32_t (*count)(void *);
    Result (*point)(void *, int32_t index, int32_t *frame, double *value);
} *Queue;
typedef const struct ChangesMethods {
    void *inherited[3];
    int32_t (*count)(void *);
    Queue *(*queue)(void *, int32_t index);
} *Changes;

typedef struct {
    int32_t mode, sample_size, frames, input_count, output_count;
    Bus *inputs, *outputs;
    Changes *changes;
} ProcessData;
