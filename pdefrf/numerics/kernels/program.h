/* The interpreter of a model's forces g(z) and slopes dg/dz. See `model/program.py`.
 *
 * A program is a list of operations on registers. The first registers hold the arguments z, and the
 * next ones constants. A register holds one number for integration in time, and else a block of
 * them, so that each operation is a loop over vectors.
 */
#pragma once

#include "call.h"

/* Fitted: the points in a block. More amortise the interpreter, and fewer stay in the cache. */
enum { BLOCK = 128 };

typedef struct {
    int32_t operation, target, first, second;
} Instruction;

/* The position of dg[force] / dz[argument]. */
typedef struct {
    int32_t force, argument;
} Entry;

typedef struct {
    Size arguments, constant_count, registers, length, forces, entries;
    const double *constants;
    const Instruction *code;
    const int32_t *results; /* the registers of the forces, and then those of the slopes */
    const Entry *pattern;
} Program;

/* The next argument of a call, which sets the sizes 'q' of z and 'f' of g. */
const Program *program_argument(Call *call);

/* Registers of `width` numbers each, with the constants in place. */
double *new_registers(Call *call, const Program *program, Size width);

/* Far out on a sigmoid a slope is inf × 0. So after both, a slope that is NaN where its force is
 * finite is zero. */
void run_block(const Program *program, double *registers, Size count);
void run_point(const Program *program, double *registers);

INLINE double *force_block(const Program *program, double *registers, Size force) {
    return registers + BLOCK * program->results[force];
}

INLINE double *slope_block(const Program *program, double *registers, Size entry) {
    return force_block(program, registers, program->forces + entry);
}

/* Finds NumPy's loops, and returns the names of the operations in the order of their codes. */
PyObject *load_operations(void);
