/* A strict LV2 host, with the commands and the ways of strict_host.c. A point of automation is
   ID:FRAME:VALUE, and ends a block. It knows the ports by their numbers, which must never change. */

#include "strict.h"

typedef struct Kind {
    const char *uri;
    void *(*instantiate)(const struct Kind *, double, const char *, void *const *);
    void (*connect)(void *, uint32_t, void *);
    void (*activate)(void *), (*run)(void *, uint32_t), (*deactivate)(void *), (*cleanup)(void *);
    const void *(*extension)(const char *);
} Kind;
typedef struct { const Kind *kind; void *own; int channels; float latency, knobs[64]; } Plugin;
enum { DRUMS_DB = 0, ENABLED = 11 };

static const Kind *(*kind_at)(uint32_t);

static void run_for(Plugin *p, int frames) { in_process = 1, p->kind->run(p->own, frames), in_process = 0; }
static void destroy(Plugin *p) { p->kind->cleanup(p->own), free(p); }

/* Only the knobs that are set are ever connected, as by a host that knows an older release. */
static void set(Plugin *p, int id, float value) {
    p->knobs[id] = value;
    p->kind->connect(p->own, 4 * p->channels + 1 + id, &p->knobs[id]);
}

static Plugin *create(int channels, double rate) {
    Plugin *p = calloc(1, sizeof *p);
    *p = (Plugin){kind_at(2 - channels), .channels = channels};
    EXPECT(p->own = p->kind->instantiate(p->kind, rate, "", (void *[]){NULL}));
    p->kind->connect(p->own, 4 * channels, &p->latency);
    p->kind->activate(p->own), run_for(p, 0);
    return p;
}

static void play_block(Plugin *p, float *in[2], float *out[6], int at, int frames, int shared) {
    Exact block = exact_buffers(in, at, frames, p->channels, shared);
    for (int c = 0; c < p->channels; c++) {
        p->kind->connect(p->own, c, block.inputs[c]);
        for (int b = 0; b < 3; b++) p->kind->connect(p->own, (1 + b) * p->channels + c, block.outputs[b][c]);
    }
    run_for(p, frames);
    collect(&block, in, out, at);
}

static void bounce(Plugin *p, Take *take, int shared, const int *sizes) {
    memset(take, 0, sizeof *take);
    EACH_BLOCK(sizes) play_block(p, (float *[]){song[0], song[1]}, TRACKS(take), at, frames, shared);
}

static void any_blocks_give_one_sound_even_in_place_and_after_a_restart(void) {
    for (int channels = 1; channels <= 2; channels++) {
        Plugin *p = create(channels, 48000);
        set(p, DRUMS_DB, -20), bounce(p, &first, APART, BLOCKS(4096));
        for (int shared = APART; shared < 3; shared++) {
            p->kind->activate(p->own), bounce(p, &second, shared, BLOCKS(0, 1, 1, 0, 127, 513, 2, 1000));
            EXPECT(takes_agree() && peak(first.tracks[2], LENGTH) > 1e-3);
        }
        destroy(p);
    }
}

static void what_is_wrong_or_missing_does_no_harm(void) {
    Plugin *p = create(2, 48000);
    float left[512];
    EXPECT(!kind_at(2) && !p->kind->extension("urn:any") && !p->kind->instantiate(p->kind, 100, "", (void *[]){NULL}));
    set(p, DRUMS_DB, NAN), set(p, 1, 1e30), set(p, 63, 0);
    p->kind->connect(p->own, 0, song[0]), p->kind->connect(p->own, 2, left), run_for(p, 512);
    EXPECT(peak(left, 512) > 1e-3 && peak(left, 512) < 99);
    destroy(p);
}

static void disabled_it_is_the_input_at_the_latency_on_its_port(void) {
    for (const int *rate = BLOCKS(8000, 44100, 96000); *rate > 0; rate++) {
        Plugin *p = create(2, *rate);
        int delay = p->latency;
        set(p, DRUMS_DB, -20), set(p, ENABLED, 0), bounce(p, &first, APART, BLOCKS(512));
        EXPECT(delay > 0 && !memcmp(first.tracks[1] + delay, song[1], 4 * (LENGTH - delay)));
        destroy(p);
    }
}

static void check(void) {
    compose();
    RUN(any_blocks_give_one_sound_even_in_place_and_after_a_restart), RUN(what_is_wrong_or_missing_does_no_harm);
    RUN(disabled_it_is_the_input_at_the_latency_on_its_port);
}

static void render(int count, char **words) {
    Plugin *p = create(2, atof(words[2]));
    Job job = begin_job(words, p->latency);
    for (int at = 0, frames, next = 4; at < job.total; at += frames) {
        for (; next < count && point_in(words[next]).frame <= at; next++) set(p, point_in(words[next]).id, point_in(words[next]).to);
        frames = frames_at(job, at);
        if (next < count && point_in(words[next]).frame - at < frames) frames = point_in(words[next]).frame - at;
        play_block(p, job.in, job.out, at, frames, APART);
    }
    end_job(job, words), destroy(p);
}

int main(int count, char **words) {
    EXPECT(count == 3 || count >= 7);
    void *library = OPEN(words[1]);
    EXPECT(library && (kind_at = SYMBOL(library, "lv2_descriptor")));
    count == 3 ? check() : render(count - 3, words + 3);
    return 0;
}
