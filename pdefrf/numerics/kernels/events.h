/* The search for the first switch that a step has crossed, however briefly. */
#pragma once

#include "stepper.h"

enum { NO_EVENT = -1 };

typedef struct {
    Size which;
    double fraction;   /* of the step: just beyond the switch */
    bool is_immediate; /* whether the motion was never seen on its own side */
} Event;

/* A step that has been taken, as a function of its fraction. */
typedef struct {
    Stepper *stepper;
    double phase, step;
    void (*at)(const Stepper *, double, Size, double *);
    double *state, *rate, *distances;
} Interpolant;

Interpolant new_interpolant(Call *call, Stepper *stepper);

/* Whether the stages of the last step came close enough to a switch to need a search. */
bool may_have_event(const Stepper *stepper);

Event first_event(Interpolant *step);
