/* Where interrupts are off, nothing may sleep. */
#pragma once
#include <asm/nospec-branch.h>
#include <asm/processor-flags.h>

unsigned long ml_irq_flags(void);
void ml_irq_restore(unsigned long flags);

#define arch_local_save_flags ml_irq_flags
#define arch_local_irq_restore ml_irq_restore
#define ARCH_IRQ_DISABLED 0
#define ARCH_IRQ_ENABLED X86_EFLAGS_IF
#include <asm-generic/irqflags.h>
