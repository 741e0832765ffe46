/* All that differs between systems and processors, but for the entry points. */

#ifdef _WIN32
#include <malloc.h>
#define EXPORT __declspec(dllexport)
static void *allocate_aligned(size_t bytes) { return _aligned_malloc(bytes, 64); }
static void free_aligned(void *memory) { _aligned_free(memory); }
/* Windows' own C library is all that is linked, and it lacks these. */
#undef isnan
#define isnan __builtin_isnan
void sincos(double angle, double *sine, double *cosine) {
    volatile double again = angle; /* Or the two calls would be merged into one of this. */
    *sine = sin(angle), *cosine = cos(again);
}
#else
#ifdef __linux__
#include <sys/mman.h>
#endif
#define EXPORT __attribute__((visibility("default")))
static void *allocate_aligned(size_t bytes) {
    /* In huge pages where Linux offers them, for the reason in dsp/base/huge_pages.py. */
    size_t page = 2 << 20, whole = (bytes + page - 1) / page * page;
    void *memory;
    if (posix_memalign(&memory, page, whole)) return NULL;
#ifdef MADV_HUGEPAGE
    madvise(memory, whole, MADV_HUGEPAGE);
#endif
    return memory;
}
static void free_aligned(void *memory) { free(memory); }
#endif

/* Which sets of vector instructions this processor has, and its system saves between threads. */
enum { BASELINE, AVX2, AVX512 };

#ifdef __x86_64__
#include <cpuid.h>

static int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

static int best_instructions(void) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has_all(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C))
        return BASELINE;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has_all(b, bit_AVX2) || !has_all(saved, 0x6))
        return BASELINE;
    unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL;
    return has_all(b, avx512) && has_all(saved, 0xE0) ? AVX512 : AVX2;
}
#else
static int best_instructions(void) { return BASELINE; }
#endif

/* The engine is compiled once for each set. `ENGINES` lists them, the fastest first. */
typedef void Configure(void *state, double rate, intptr_t channels, intptr_t latency);
typedef void Run(void *state, intptr_t job, const float *source, float *target, intptr_t frames);
typedef struct { int instructions; Configure *configure; Run *run; } Engine;

#define DECLARE(set) Configure rtsep_configure_##set; Run rtsep_run_##set;
#define LIST(set) {set, rtsep_configure_##set, rtsep_run_##set},
ENGINES(DECLARE)
static const Engine engines[] = {ENGINES(LIST)};

static const Engine *best_engine(void) {
    for (size_t n = 0; n < sizeof engines / sizeof *engines; n++)
        if (engines[n].instructions <= best_instructions()) return &engines[n];
    return NULL;
}
