/* What the strict hosts of all formats share: the system, the test signals, and `render`'s files. */

#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) LoadLibraryA(path)
#define SYMBOL(library, name) ((void *)GetProcAddress(library, name))
#define THREAD(name) static DWORD WINAPI name(void *argument)
#define BESIDE(name, argument) HANDLE thread = CreateThread(NULL, 0, name, argument, 0, NULL)
#define JOIN() WaitForSingleObject(thread, INFINITE)
/* It is linked to Windows' own libraries alone, with no start-up code. */
#undef isfinite
#define isfinite __builtin_isfinite
#define _Exit ExitProcess
#define main run_main
static int run_main(int count, char **words);
int __getmainargs(int *count, char ***words, char ***environment, int expand, int *mode);
void enter(void) {
    int count, mode = 0;
    char **words, **environment;
    __getmainargs(&count, &words, &environment, 0, &mode);
    exit(run_main(count, words));
}
#else
#include <dlfcn.h>
#include <pthread.h>
#define OPEN(path) dlopen(path, RTLD_NOW | RTLD_LOCAL)
#define SYMBOL dlsym
#define THREAD(name) static void *name(void *argument)
#define BESIDE(name, argument) pthread_t thread; pthread_create(&thread, NULL, name, argument)
#define JOIN() pthread_join(thread, NULL)
#endif

#define EXPECT(truth) ((truth) ? (void)0 : (printf("line %d: %s\n", __LINE__, #truth), fflush(NULL), _Exit(1)))
#define RUN(name) name(), puts(#name)

/* Any allocation while this is set fails a check. */
static _Thread_local int in_process;
#ifdef __SANITIZE_ADDRESS__
void __sanitizer_malloc_hook(const volatile void *memory, size_t size) {
    int was = in_process;
    in_process = 0;
    EXPECT(!was);
}
#endif

enum { LENGTH = 6144, APART = -1 };
typedef struct { float tracks[6][LENGTH]; } Take;
static float song[2][LENGTH], steady[2][LENGTH], silence[2][LENGTH];
static Take first, second;

#define BLOCKS(...) (const int[]){__VA_ARGS__, -1}
static int takes_agree(void) { return !memcmp(&first, &second, sizeof first); }

static float peak(const float *samples, int frames) {
    float most = 0;
    for (int n = 0; n < frames; n++) EXPECT(isfinite(samples[n])), most = fmaxf(most, fabsf(samples[n]));
    return most;
}

#define TRACKS(take) (float *[]){(take)->tracks[0], (take)->tracks[1], (take)->tracks[2], (take)->tracks[3], (take)->tracks[4], (take)->tracks[5]}
/* Gives `at` and `frames`. `sizes` ends with -1, and goes round. */
#define EACH_BLOCK(sizes) for (int at = 0, turn = 0, frames; \
    (frames = sizes[turn] < LENGTH - at ? sizes[turn] : LENGTH - at), at < LENGTH; at += frames, turn = sizes[turn + 1] < 0 ? 0 : turn + 1)

static void compose(void) {
    uint32_t noise = 1;
    for (int n = 0; n < LENGTH; n++)
        for (int c = 0; c < 2; c++) {
            noise = noise * 1664525 + 1013904223;
            song[c][n] = 0.2 * sin(n * (0.05 + 0.02 * c)) + (noise / 4294967296.0 - 0.5) * exp(-(n % 2000) / 300.0);
            steady[c][n] = 0.25;
        }
}

/* Buffers that are exactly as long as a block. Bus `shared`, if there is one, works in the input's. */
typedef struct { float *inputs[2], *outputs[3][2]; int frames, channels, shared; } Exact;

static Exact exact_buffers(float *in[2], int at, int frames, int channels, int shared) {
    Exact block = {.frames = frames, channels, shared};
    for (int c = 0; c < channels; c++) {
        block.inputs[c] = memcpy(malloc(4 * frames + !frames), in[c] + at, 4 * frames);
        for (int b = 0; b < 3; b++)
            block.outputs[b][c] = b == shared ? block.inputs[c] : memset(malloc(4 * frames + !frames), 0xFF, 4 * frames);
    }
    return block;
}

/* Channel c of bus b goes to out[2 * b + c]. */
static void collect(Exact *block, float *in[2], float *out[6], int at) {
    for (int c = 0; c < block->channels; c++) {
        EXPECT(block->shared >= 0 || !memcmp(block->inputs[c], in[c] + at, 4 * block->frames));
        for (int b = 0; b < 3; b++) {
            memcpy(out[2 * b + c] + at, block->outputs[b][c], 4 * block->frames);
            if (b != block->shared) free(block->outputs[b][c]);
        }
        free(block->inputs[c]);
    }
}

/* `render`, whose words are IN OUT RATE BLOCK and the points. */
typedef struct { float *in[2], *out[6]; int frames, total, block; clock_t began; } Job;
typedef struct { int id, frame; double to; } Point;

static Point point_in(const char *word) {
    Point point;
    int used;
    EXPECT(sscanf(word, "%d:%d:%n", &point.id, &point.frame, &used) == 2);
    return point.to = atof(word + used), point;
}

static int frames_at(Job job, int at) { return job.total - at < job.block ? job.total - at : job.block; }

static Job begin_job(char **words, int latency) {
    FILE *file = fopen(words[0], "rb");
    EXPECT(file && !fseek(file, 0, SEEK_END));
    Job job = {.frames = ftell(file) / 8, .block = atoi(words[3])};
    job.total = job.frames + latency;
    rewind(file);
    for (int c = 0; c < 2; c++)
        EXPECT((job.in[c] = calloc(job.total, 4)) && fread(job.in[c], 4, job.frames, file) == (size_t)job.frames);
    for (int n = 0; n < 6; n++) job.out[n] = memset(malloc(4 * job.total), 1, 4 * job.total);
    fclose(file);
    return job.began = clock(), job;
}

/* Prints the CPU seconds. */
static void end_job(Job job, char **words) {
    printf("%f\n", (double)(clock() - job.began) / CLOCKS_PER_SEC);
    FILE *file = fopen(words[1], "wb");
    EXPECT(file);
    for (int n = 0; n < 6; n++) fwrite(job.out[n] + job.total - job.frames, 4, job.frames, file), free(job.out[n]);
    fclose(file), free(job.in[0]), free(job.in[1]);
}
