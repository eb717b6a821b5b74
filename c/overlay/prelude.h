/* Comes before every file. The kernel's headers are x86's, and the code is WebAssembly. */
#define __x86_64__ 1

/* No other module is loaded, so an exported function that nothing calls is left out. */
#define __DISABLE_EXPORTS

/*
 * Each statement of inline assembly becomes a trap that the build knows by the three nops before it. After
 * "asm volatile" or "asm goto" it is the qualifier that the operands follow. Our own code writes __asm.
 */
#define ML_ASM_TRAP "nop\nnop\nnop\nunreachable"
#define asm(...) __asm(ML_ASM_TRAP)
#define __asm__(...) __asm(ML_ASM_TRAP)
#define volatile(...) (ML_ASM_TRAP)
#define __volatile__(...) (ML_ASM_TRAP)
#define goto(...) (ML_ASM_TRAP)
#define barrier() __atomic_signal_fence(__ATOMIC_SEQ_CST)
#define OPTIMIZER_HIDE_VAR(var) ((void)0)

#include <linux/compiler-version.h>
#include <linux/kconfig.h>
#include <linux/compiler_types.h>

/* What is inlined has no frame of its own, so its code takes the line of the call. */
#undef __always_inline
#define __always_inline inline __attribute__((__always_inline__, __nodebug__))
#undef asm_inline
#define asm_inline asm
#undef asm_goto_output
#undef asm_volatile_goto
#define asm_goto_output(...) __asm(ML_ASM_TRAP)
#define asm_volatile_goto(...) __asm(ML_ASM_TRAP)
