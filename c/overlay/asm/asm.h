/* The header names the stack pointer as a global register variable. */
#define register extern
#include_next <asm/asm.h>
#undef register
