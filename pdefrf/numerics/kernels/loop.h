/* A plant G in a loop with nonlinearities whose mean slope K has been moved into it.
 *
 * Signals are deviations from the equilibrium, and the first of them are the arguments z. G is
 * already closed with the slope K₀, so ΔK = K − K₀ is left: G_K = G (I − ΔK G_z)⁻¹. The remainder
 * g(z₀ + z) − g(z₀) − K z drives G_K. Inputs that are given by their samples follow g as further
 * forces, and the signals then leave out their feedthrough D u. See `model/linear_part.py`.
 */
#pragma once

#include "fourier.h"
#include "program.h"

/* G and G_K at some values of s. Several signals or forces lie `stride` apart in their planes. */
typedef struct {
    Size modes, stride;
    const double *open; /* complex (signals, sources, modes) */
    Size sources;       /* the forces come last among them */
    Vector *closed;     /* (modes / LANES, arguments, forces, re and im) */
    Planes inverse;     /* 1 / (1 − ΔK G_z), if there is only one force */
    Planes forces, arguments;
} Transfer;

typedef struct {
    Size signals, arguments, forces, entries, frequencies;
    const Program *values, *with_slopes;
    const Entry *pattern;
    double *value_registers, *slope_registers;
    const double *rest, *rest_forces, *rest_slopes; /* z₀, g(z₀), and K₀ for each entry */
    const double *tables, *harmonic_tables;
    const int32_t *frequency_of; /* for each ring or circle, its place in the tables */
    const double *amplitudes;
    Size inputs, samples;         /* the sampled inputs, which are the last forces */
    const double *feedthrough;    /* D, with shape (arguments, inputs) */
    const double *all_inputs, *u; /* (rings, inputs, samples), and those of the present ring */
    double *mean, *change;        /* K and ΔK, for each entry */
    Vector *work;
    Transfer at_modes, at_harmonics;
    double amplitude;
} Loop;

/* From the next arguments. The sizes 'M' of the modes and 'N' of the samples must be set. Sets 'q',
 * 'f', 'S' of the signals, 'o' of the excitation's harmonics and 'r' of the rings. */
Loop *loop_argument(Call *call);

/* Turns to the frequency and the amplitude of one ring. */
void select_ring(Loop *loop, Size ring);

/* The slopes (entries, count), for arguments (arguments, count). */
void find_slopes(const Loop *loop, Size count, const double *z, double *slopes);
/* Sets K to the slopes' mean, or to zero where that is not finite. */
void take_mean(Loop *loop, Size count, const double *slopes);
/* Finds the arguments' linear response with that slope. */
void close_loop(Loop *loop);
/* After `close_loop`, finds G_K for `respond`. */
void close_transfer(const Loop *loop, const Transfer *transfer);

void find_remainder(const Loop *loop, Size count, const double *z, double *remainder);

/* From the remainder's modes in `forces`, the arguments' modes in `arguments`. */
void respond(const Loop *loop, const Transfer *transfer);
/* The same without `close_transfer`, which costs four times as much if there are many forces. */
void respond_once(const Loop *loop, const Transfer *transfer);
/* After either, adds ΔK z to `forces`, so that they drive G itself. */
void complete_forces(const Loop *loop, const Transfer *transfer);
/* After `complete_forces`, the modes of any one signal. Returns false if only nonlinearities drive
 * it and their terms cancel, so that it is zero. */
bool find_signal(const Loop *loop, const Transfer *transfer, Size signal, Planes modes);

/* The c of Im(c e^(jkθ)), for one harmonic of a signal's linear response with the slope K. */
void linear_phasor(const Loop *loop, Size signal, Size order, double phasor[2]);

/* The largest sum, over an argument's forces, of max |G| |ΔK|. */
double loop_gain(const Loop *loop);
