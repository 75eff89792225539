/* The numbers from which the gains of one period follow. See `numerics/waveform.py`. */
#pragma once

#include "call.h"

enum { MEAN, SPREAD, DISTORTION, HIGHEST, LOWEST, SINE };

/* How signals of one length are summarised. */
typedef struct {
    Size points, harmonics;
    bool is_odd;           /* the samples are half a period, whose other half is their negative */
    const double *weights; /* (2 for each harmonic that the signals can hold, points) */
    double *centred;
} Summariser;

/* From the next two arguments: the weights, and whether the signals are odd. Sets the size 'S' of
 * a summary. */
Summariser summariser_argument(Call *call, char points);

void summarise(const Summariser *summariser, const double *signal, double *summary);
