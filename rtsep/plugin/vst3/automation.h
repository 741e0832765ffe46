/* Follows a host's automation through one block.

   A knob moves along straight lines from point to point. The first line starts from where the knob
   was, at frame -1, so a point at frame 0 is a jump and any later one is the end of a ramp. */

enum { RAMP_GRAIN = 16 }; /* A ramp moves every so many frames. The engine smooths the steps. */

typedef struct { int32_t frame; double position; } Point;
typedef struct {
    uint32_t knob;
    Queue *queue;
    int32_t next, count;
    Point from, to;
} Line;

/* Past its last point a line stays level, with `to` at INT32_MAX. */
static void take_point(Line *line) {
    Point point;
    line->from = line->to;
    line->to.frame = INT32_MAX;
    if (line->next < line->count
        && (*line->queue)->point(line->queue, line->next++, &point.frame, &point.position) == OK
        && !isnan(point.position))
        line->to = (Point){point.frame < INT32_MAX ? point.frame : INT32_MAX - 1, fmin(fmax(point.position, 0), 1)};
}

/* Returns how many of `lines` it filled. */
static int start_lines(Changes *changes, _Atomic float values[KNOB_COUNT], Line lines[KNOB_COUNT]) {
    int count = 0;
    for (int32_t index = 0; changes && index < (*changes)->count(changes) && count < KNOB_COUNT; index++) {
        Queue *queue = (*changes)->queue(changes, index);
        uint32_t knob = queue ? (*queue)->parameter(queue) : KNOB_COUNT;
        if (knob >= KNOB_COUNT || (*queue)->count(queue) < 1) continue;
        Point before = {-1, to_position(&knobs[knob], values[knob])};
        lines[count] = (Line){knob, queue, .count = (*queue)->count(queue), .to = before};
        take_point(&lines[count++]);
    }
    return count;
}

/* Sets the knob as it is at `frame`. Returns the frame at which it must be looked at again. */
static int32_t follow(Line *line, int32_t frame, _Atomic float values[KNOB_COUNT]) {
    while (line->to.frame <= frame) take_point(line);
    double rise = line->to.position - line->from.position;
    double share = ((double)frame - line->from.frame) / ((double)line->to.frame - line->from.frame);
    values[line->knob] = to_value(&knobs[line->knob], line->from.position + rise * share);
    return rise && (int64_t)line->to.frame - frame > RAMP_GRAIN ? frame + RAMP_GRAIN : line->to.frame;
}
