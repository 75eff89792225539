/* Integration in time: the control of steps, of stiffness and of events. See `periodic/flow.py`. */
#include "integrate.h"

/* Fitted: the share of the ideal step that is taken, and the bounds on its change (cost). */
static const double SAFETY = 0.9, MOST_SHRINKING = 0.2, MOST_GROWTH = 6;
/* Fitted: an implicit step that could grow by less than this keeps its factors instead (cost). */
static const double WORTH_FACTORISING = 1.3;
/* Fitted: a step counts as stiff if h |λ| is above the first number. An implicit step, which costs
 * several explicit ones, counts as wasted below the second. */
static const double STIFF_STEP = 4, WASTED_STEP = 10;
/* Fitted: the method changes once such steps outnumber the others by so many (cost). */
enum { PATIENCE = 15 };
/* Fitted: a step is taken again, to this multiple of an event's fraction, if the event lies before
 * the second number and the interpolant cannot be trusted there. A stiff mode is accurate only at
 * the end of a step, and a force that has no value beyond a brief contact shows in no stage. */
static const double OVERSHOOT = 1.001, NEAR_END = 0.99;
/* Fitted: the model is undefined on the motion if so many steps below this length fail. */
static const double TINY_STEP = 1e-10;
enum { MOST_FAILURES = 40 };
/* Limit: the events in a row that make no progress, before the motion counts as stuck. */
enum { MOST_IMMEDIATE_EVENTS = 30 };
/* Fitted: a state's rounding error, which its tolerance cannot be below. */
static const double ROUNDING = 32 * DBL_EPSILON;
/* Fitted: the tolerance is raised by this fraction of the origin, its rounding (error). */
static const double ORIGIN_ROUNDING = 4 * DBL_EPSILON;
/* Fitted: a step this short lies between two events of one instant, and is not recorded (error). */
static const double EMPTY_STEP = 1e-11;
/* Fitted: the operations of an evaluation, besides those of its matrices (cost). */
enum { EVALUATION = 100 };

static void restart(Run *run) {
    Stepper *s = &run->stepper;
    evaluate_field(s->field, run->phase, s->start, s->width, s->rate);
    s->implicit.factored_step = s->implicit.last_step = 0;
}

/* Tangents are judged against the largest of them, which is 1 at first. */
HOT static void set_tolerances(Run *run) {
    Stepper *s = &run->stepper;
    double largest = 1;
    for (Size i = 0; s->width > 1 && i < s->field->n; i++)
        largest = larger(largest, peak_of(s->width - 1, s->start + i * s->width + 1));
    double for_tangents = 1 / (run->tangent_tolerance * largest);
    for (Size i = 0; i < s->length; i++) s->inverse_tolerances[i] = for_tangents;
    for (Size i = 0; i < s->field->n; i++)
        s->inverse_tolerances[i * s->width] =
            1 / (run->tolerances[i] + ROUNDING * fabs(s->start[i * s->width]));
}

static double attempt(Run *run, double step) {
    Stepper *s = &run->stepper;
    set_tolerances(run), s->field->has_left_side = false;
    for (Size k = 0; k < s->field->events; k++)
        s->nearest[k] = INFINITY, s->furthest[k] = -INFINITY;
    return (run->is_stiff ? implicit_step : explicit_step)(s, run->phase, step);
}

static double next_step(const Run *run, double step, double error) {
    if (!isfinite(error)) return step * MOST_SHRINKING;
    double factor = SAFETY * pow(error, run->is_stiff ? -1.0 / (IMPLICIT_STAGES + 1) : -1.0 / 8);
    factor = clipped(factor, MOST_SHRINKING, run->was_rejected ? 1 : MOST_GROWTH);
    return run->is_stiff && 1 < factor && factor < WORTH_FACTORISING ? step : step * factor;
}

static void choose_method(Run *run, double step) {
    Stepper *s = &run->stepper;
    bool is_ill_suited = run->is_stiff ? step * s->implicit.radius < WASTED_STEP
                                       : s->explicit.stiffness > STIFF_STEP;
    run->votes = is_ill_suited ? run->votes + 1 : run->votes - (run->votes > 0);
    if (run->votes < PATIENCE) return;
    run->is_stiff = !run->is_stiff, run->votes = 0;
    s->implicit.factored_step = s->implicit.last_step = 0;
}

static bool has_escaped(const Run *run) {
    const Stepper *s = &run->stepper;
    for (Size i = 0; i < s->field->n; i++)
        if (fabs(s->start[i * s->width]) > run->escape) return true;
    return false;
}

static void store_state(Run *run) {
    const Stepper *s = &run->stepper;
    commit_elements(s->field, run->phase, s->start, s->width), note_reach(s->field, s->width);
    for (Size i = 0; i < s->field->n; i++) *run->states++ = s->start[i * s->width];
    run->phases++;
}

/* Those that are wanted within the last step, up to the phase that it has reached. */
static void store_states(Run *run, double reached, double goal, bool has_event) {
    const Stepper *s = &run->stepper;
    const Interpolant *step = &run->interpolant;
    for (; *run->phases <= reached && *run->phases < goal; run->phases++) {
        if (*run->phases < reached || has_event)
            step->at(s, (*run->phases - run->phase) / step->step, 1, run->states);
        else
            for (Size i = 0; i < s->field->n; i++) run->states[i] = s->end[i * s->width];
        commit_elements(s->field, *run->phases, run->states, 1);
        run->states += s->field->n;
    }
}

static void record_step(Run *run, double reached, bool has_event) {
    Field *field = run->stepper.field;
    const Interpolant *step = &run->interpolant;
    double length = reached - run->phase;
    if (length <= EMPTY_STEP) {
        if (has_event && run->steps > 0 && run->steps <= run->room) run->spans[-1] = true;
        return;
    }
    if (run->steps++ >= run->room) return;
    copy(3, (double[]){run->phase, length, has_event}, run->spans), run->spans += 3;
    for (Size k = 0; k < run->node_count; k++, run->outputs += field->outputs) {
        step->at(&run->stepper, run->nodes[k] * length / step->step, 1, step->state);
        evaluate_field(field, run->phase + run->nodes[k] * length, step->state, 1, step->rate);
        copy(field->outputs, field->output, run->outputs);
    }
}

/* Returns false if the motion is stuck. */
static bool pass_event(Run *run, Event event) {
    Stepper *s = &run->stepper;
    Field *field = s->field;
    run->interpolant.at(s, event.fraction, s->width, s->end);
    copy(s->length, s->end, s->start);
    run->immediate_events = event.is_immediate ? run->immediate_events + 1 : 0;
    if (run->immediate_events > MOST_IMMEDIATE_EVENTS) return false;
    if (!cross_switch(field, event.which, run->phase, s->start, s->width)) return false;
    /* A motion that runs along a kink has no side. The error control alone then takes a step. */
    field->is_free = run->immediate_events > 1 && field->kinds[event.which] == KINK;
    if (run->immediate_events > 1) widen_switch(field, event.which);
    restart(run);
    return true;
}

static void pass_step(Run *run, double step) {
    Stepper *s = &run->stepper;
    copy(s->length, s->end, s->start), copy(s->length, s->end_rate, s->rate);
    s->implicit.last_step = run->is_stiff ? step : 0;
    run->immediate_events = 0;
    if (!s->field->is_free) return;
    hold_sides(s->field, run->phase, s->start, s->width);
    restart(run);
}

/* Whether the h of a jump was zero in all stages of a step, which must then be taken again. */
static bool finds_rest(Stepper *s) {
    Field *field = s->field;
    bool is_found = false;
    for (Size k = 0; k < field->switches; k++)
        if (field->h[k] == 0 && field->kinds[k] != KINK && field->side[k] &&
            !field->sliding.is_on[k] && s->nearest[k] == s->furthest[k])
            rest_on_switch(field, k), is_found = true;
    return is_found;
}

/* Goes on to the phase `goal`, and stores the states that are wanted before it. */
static Outcome advance(Run *run, double goal) {
    Stepper *s = &run->stepper;
    Interpolant *interpolant = &run->interpolant;
    while (run->phase < goal) {
        if (s->field->evaluations > run->most_evaluations) return TOO_SLOW;
        count_work(run->call, s->field->evaluations * (EVALUATION + s->field->n * s->length));
        if (run->phase >= s->field->piece_end)
            pass_break(s->field, run->phase, s->start, s->width), restart(run);
        /* Implicit steps end on every wanted phase, since a stiff mode is not interpolated well. */
        double stop = fmin(run->is_stiff ? *run->phases : goal, s->field->piece_end),
               step = fmin(run->step, run->longest_step);
        bool arrives = step * OVERSHOOT >= stop - run->phase && !run->is_retaken;
        step = arrives || step > stop - run->phase ? stop - run->phase : step;
        double error = attempt(run, step), reached = arrives ? stop : fmin(run->phase + step, stop);
        if (step > TINY_STEP && finds_rest(s)) {
            restart(run);
            continue;
        }
        bool is_near = may_have_event(s);
        if (error <= 1 && !run->is_stiff && (is_near || run->room || *run->phases < reached)) {
            double between = prepare_interpolation(s, run->phase, step);
            error = between <= 1 ? error : between;
        }
        double proposed = next_step(run, step, error);
        run->was_rejected = !(error <= 1);
        if (run->was_rejected) {
            run->failures += isnan(error) && step < TINY_STEP;
            if (run->failures > MOST_FAILURES) return UNDEFINED;
            run->step = proposed;
            continue;
        }
        if (step > TINY_STEP) run->failures = 0;

        interpolant->phase = run->phase, interpolant->step = step;
        interpolant->at = run->is_stiff ? implicit_at : explicit_at;
        Event event = is_near ? first_event(interpolant) : (Event){.which = NO_EVENT};
        bool has_event = event.which != NO_EVENT;
        run->is_retaken = has_event && (run->is_stiff || s->field->has_left_side) &&
                          !run->is_retaken && !event.is_immediate && event.fraction < NEAR_END;
        if (run->is_retaken) {
            run->step = step * event.fraction * OVERSHOOT;
            continue;
        }
        if (has_event) reached = fmin(reached, run->phase + event.fraction * step);
        store_states(run, reached, goal, has_event);
        if (run->room) record_step(run, reached, has_event);
        run->phase = reached;
        if (!has_event) pass_step(run, step);
        else if (!pass_event(run, event)) return STUCK;
        if (has_escaped(run)) return UNBOUNDED;
        /* A step that was cut short to arrive says little about the next. */
        run->step = arrives ? fmax(run->step, proposed) : proposed;
        choose_method(run, step);
    }
    store_state(run);
    return FINISHED;
}

static void reset_tangents(Stepper *s) {
    for (Size i = 0; s->width > 1 && i < s->field->n; i++)
        for (Size j = 0; j < s->field->n; j++) s->start[i * s->width + 1 + j] = i == j;
}

static bool is_finite(Size count, const double *x) { return isfinite(peak_of(count, x)); }

Outcome follow(Run *run, const double *start, Size count, const double *phases, double *states,
               double *maps) {
    Stepper *s = &run->stepper;
    Size n = s->field->n, width = s->width;
    if (!is_finite(n, start) || !is_finite(n, run->tolerances)) return UNDEFINED;
    clear(s->length, s->start);
    for (Size i = 0; i < n; i++) s->start[i * width] = start[i];
    run->phases = phases, run->last_phase = phases + count - 1, run->states = states;
    run->phase = *phases;
    run->is_stiff = run->was_rejected = run->is_retaken = false;
    run->votes = run->failures = run->immediate_events = 0;
    reset_tangents(s), start_field(s->field, run->phase, s->start, width);
    store_state(run);
    while (run->phases <= run->last_phase) {
        restart(run);
        Outcome outcome = advance(run, width > 1 ? *run->phases : *run->last_phase);
        if (outcome != FINISHED) return outcome;
        for (Size i = 0; width > 1 && i < n; i++, maps += n)
            copy(n, s->start + i * width + 1, maps);
        reset_tangents(s);
    }
    return FINISHED;
}

static bool are_increasing(Size count, Size length, const double *phases) {
    bool is_valid = length > 1;
    for (Size i = 0; is_valid && i < count * length; i++)
        is_valid = isfinite(phases[i]) && (i % length == 0 || phases[i] > phases[i - 1]);
    return is_valid;
}

Run *run_argument(Call *call) {
    Field *field = field_argument(call);
    Run *run = SCRATCH(call, Run, 1);
    bool with_tangents = !is_none(call);
    if (!is_sound(call)) return NULL;
    *run = (Run){.stepper.field = field, .tangent_tolerance = with_tangents ? real(call) : 1};
    run->call = call;
    run->longest_step = real(call), run->escape = real(call), run->most_evaluations = real(call);
    run->tolerances = zeros(call, field->n);
    for (Size i = 0; is_sound(call) && i < field->n; i++)
        allow(run, i, ORIGIN_ROUNDING * fabs(field->origin[i]) / field->scales[i]);

    Stepper *s = &run->stepper;
    s->width = with_tangents ? field->wide : 1, s->length = field->n * s->width;
    s->start = zeros(call, s->length), s->rate = zeros(call, s->length);
    s->end = zeros(call, s->length), s->end_rate = zeros(call, s->length);
    s->trial = zeros(call, s->length), s->inverse_tolerances = zeros(call, s->length);
    s->nearest = zeros(call, field->events), s->furthest = zeros(call, field->events);
    explicit_argument(call, s), implicit_argument(call, s);
    run->interpolant = new_interpolant(call, s);
    return is_sound(call) ? run : NULL;
}

KERNEL(integrate) {
    Run *run = run_argument(call);
    const double *starts = reals(call, "kn"), *phases = reals(call, "kt");
    const double *tolerances = reals(call, "n"), *nodes = reals(call, "G");
    Size room = integer(call);
    Size n = size_of(call, 'n'), count = size_of(call, 'k'), length = size_of(call, 't');
    if (!is_sound(call) ||
        !require(call, are_increasing(count, length, phases), "the phases must increase"))
        return;
    Field *field = run->stepper.field;
    Size pieces = has_tangents(run) ? length - 1 : 0;
    run->nodes = nodes, run->node_count = size_of(call, 'G'), run->room = room;
    for (Size i = 0; i < n; i++) allow(run, i, tolerances[i]);
    field->reach = zeros(call, reach_size(field));

    set_size(call, 'i', pieces), set_size(call, 'R', room), set_size(call, 'y', field->outputs);
    int32_t *outcome = new_integers(call, "");
    double *evaluations = new_reals(call, ""), *states = new_reals(call, "ktn");
    double *maps = new_reals(call, "kinn");
    int32_t *steps = new_integers(call, "");
    run->spans = new_reals(call, "R3"), run->outputs = new_reals(call, "RGy");
    if (!ready(call, 0)) return;
    *outcome = FINISHED;
    for (Size k = 0; k < count && *outcome == FINISHED; k++) {
        run->step = run->longest_step;
        *outcome = follow(run, starts + k * n, length, phases + k * length, states + k * length * n,
                          maps + k * pieces * n * n);
    }
    *evaluations = field->evaluations, *steps = (int32_t)run->steps;
}
