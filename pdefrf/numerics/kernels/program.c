#include "program.h"

INLINE double sign_of(double a) { return a > 0 ? 1 : a < 0 ? -1 : a; }

/* The operations that the compiler turns into vector instructions, on the operands a and b. */
#define ARITHMETIC(X)                                                                              \
    X(copy, a)                                                                                     \
    X(add, a + b)                                                                                  \
    X(multiply, a *b)                                                                              \
    X(reciprocal, 1 / a)                                                                           \
    X(sqrt, sqrt(a))                                                                               \
    X(abs, fabs(a))                                                                                \
    X(sign, sign_of(a))                                                                            \
    X(step, 0.5 + 0.5 * sign_of(a))                                                                \
    X(min, ((a < b) | (a != a)) ? a : b)                                                           \
    X(max, ((a > b) | (a != a)) ? a : b)

/* The operations that NumPy may have vector loops for, under the last name. */
#define FUNCTIONS(X)                                                                               \
    X(power, pow(a, b), "power")                                                                   \
    X(exp, exp(a), "exp")                                                                          \
    X(log, log(a), "log")                                                                          \
    X(sin, sin(a), "sin")                                                                          \
    X(cos, cos(a), "cos")                                                                          \
    X(tan, tan(a), "tan")                                                                          \
    X(atan, atan(a), "arctan")                                                                     \
    X(atan2, atan2(a, b), "arctan2")                                                               \
    X(asinh, asinh(a), "arcsinh")                                                                  \
    X(erf, erf(a), "erf")                                                                          \
    X(sinh, sinh(a), "sinh")                                                                       \
    X(cosh, cosh(a), "cosh")                                                                       \
    X(tanh, tanh(a), "tanh")

#define CODE(name, ...) OPERATION_##name,
enum { ARITHMETIC(CODE) FUNCTIONS(CODE) OPERATIONS };

static NumpyLoop loops[OPERATIONS];

PyObject *load_operations(void) {
#define LOAD(name, formula, numpy_name) loops[OPERATION_##name] = numpy_loop(numpy_name);
    FUNCTIONS(LOAD)
#define NAME(name, ...) #name,
    const char *names[] = {ARITHMETIC(NAME) FUNCTIONS(NAME)};
    PyObject *tuple = PyTuple_New(OPERATIONS);
    for (int i = 0; tuple && i < OPERATIONS; i++)
        PyTuple_SetItem(tuple, i, PyUnicode_FromString(names[i]));
    return tuple;
}

INLINE void operate(int operation, Size count, const double *restrict first,
                    const double *restrict second, double *restrict target) {
    switch (operation) {
#define LOOP(name, formula, ...)                                                                   \
    case OPERATION_##name:                                                                         \
        for (Size i = 0; i < count; i++) {                                                         \
            double a = first[i], b = second[i];                                                    \
            (void)b;                                                                               \
            target[i] = formula;                                                                   \
        }                                                                                          \
        break;
        ARITHMETIC(LOOP)
        FUNCTIONS(LOOP)
    }
}

INLINE void flatten_lost_slopes(const Program *program, double *registers, Size width, Size count) {
    for (Size entry = 0; entry < program->entries; entry++) {
        const double *force = registers + width * program->results[program->pattern[entry].force];
        double *slope = registers + width * program->results[program->forces + entry];
        for (Size i = 0; i < count; i++)
            slope[i] = ((slope[i] != slope[i]) & (fabs(force[i]) <= DBL_MAX)) ? 0 : slope[i];
    }
}

HOT void run_block(const Program *program, double *registers, Size count) {
    static const Size strides[] = {sizeof(double), sizeof(double), sizeof(double)};
    for (const Instruction *step = program->code; step < program->code + program->length; step++) {
        double *first = registers + BLOCK * step->first, *second = registers + BLOCK * step->second;
        double *target = registers + BLOCK * step->target;
        NumpyLoop loop = loops[step->operation];
        if (loop.run) {
            bool has_two = step->operation == OPERATION_power || step->operation == OPERATION_atan2;
            double *third = has_two ? second : target;
            loop.run((char *[]){(char *)first, (char *)third, (char *)target}, &count, strides,
                     loop.data);
        } else {
            operate(step->operation, count, first, second, target);
        }
    }
    flatten_lost_slopes(program, registers, BLOCK, count);
}

void run_point(const Program *program, double *registers) {
    for (const Instruction *step = program->code; step < program->code + program->length; step++)
        operate(step->operation, 1, registers + step->first, registers + step->second,
                registers + step->target);
    flatten_lost_slopes(program, registers, 1, 1);
}

double *new_registers(Call *call, const Program *program, Size width) {
    double *registers = is_sound(call) ? SCRATCH(call, double, program->registers *width) : NULL;
    for (Size k = 0; registers && k < program->constant_count; k++)
        for (Size i = 0; i < width; i++)
            registers[(program->arguments + k) * width + i] = program->constants[k];
    return registers;
}

const Program *program_argument(Call *call) {
    const Program *program = object(call, "program");
    if (program) {
        set_size(call, 'q', program->arguments);
        set_size(call, 'f', program->forces);
    }
    return program;
}

static const void *kept(Call *call, const void *data, size_t bytes) {
    void *memory = scratch_bytes(call, bytes);
    return memory ? memcpy(memory, data, bytes) : NULL;
}

static bool is_within(Size index, Size count) { return 0 <= index && index < count; }

/* Whether the program touches only its own registers, and overwrites no argument or constant. */
static bool is_valid(const Program *p) {
    Size given = p->arguments + p->constant_count;
    bool valid = p->arguments >= 0 && p->forces >= 0 && given <= p->registers;
    for (const Instruction *step = p->code; step < p->code + p->length; step++)
        valid &= is_within(step->operation, OPERATIONS) && step->target >= given &&
                 step->target < p->registers && is_within(step->first, p->registers) &&
                 is_within(step->second, p->registers) && step->target != step->first &&
                 step->target != step->second;
    for (Size i = 0; i < p->forces + p->entries; i++)
        valid &= is_within(p->results[i], p->registers);
    for (const Entry *entry = p->pattern; entry < p->pattern + p->entries; entry++)
        valid &= is_within(entry->force, p->forces) && is_within(entry->argument, p->arguments);
    return valid;
}

KERNEL(program) {
    Size arguments = integer(call), registers = integer(call);
    const int32_t *code = integers(call, "l4"), *results = integers(call, "r");
    const int32_t *pattern = integers(call, "e2");
    const double *constants = reals(call, "c");
    Size length = size_of(call, 'l'), entries = size_of(call, 'e'), count = size_of(call, 'c');
    Program made = {
        .arguments = arguments,
        .constant_count = count,
        .registers = registers,
        .length = length,
        .forces = size_of(call, 'r') - entries,
        .entries = entries,
        .constants = kept(call, constants, sizeof(double) * count),
        .code = kept(call, code, sizeof(Instruction) * length),
        .results = kept(call, results, sizeof(int32_t) * size_of(call, 'r')),
        .pattern = kept(call, pattern, sizeof(Entry) * entries),
    };
    if (ready(call, 0) && require(call, is_valid(&made), "the program is not valid"))
        new_object(call, "program", (void *)kept(call, &made, sizeof made));
}

KERNEL(run_program) {
    const Program *program = program_argument(call);
    const double *z = reals(call, "qp");
    if (program) set_size(call, 'r', program->forces + program->entries);
    double *results = new_reals(call, "rp"), *registers = new_registers(call, program, BLOCK);
    Size points = size_of(call, 'p'), count = size_of(call, 'r');
    if (!is_sound(call) || !ready(call, 2.0 * points * program->length)) return;
    for (Size start = 0; start < points; start += BLOCK) {
        Size block = least(BLOCK, points - start);
        for (Size j = 0; j < program->arguments; j++)
            copy(block, z + j * points + start, registers + j * BLOCK);
        run_block(program, registers, block);
        for (Size i = 0; i < count; i++)
            copy(block, force_block(program, registers, i), results + i * points + start);
    }
}
