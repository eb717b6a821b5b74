/* The only signal is a fatal one, and the machine may send it at the moment of asking. */
#pragma once
#include_next <linux/sched/signal.h>

int ml_signal_pending(void);

#define signal_pending(task) ((void)(task), ml_signal_pending())
#define fatal_signal_pending(task) signal_pending(task)
