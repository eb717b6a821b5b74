/* A loop that spins gives the other actors their turn here. */
#pragma once

void ml_relax(void);

#define cpu_relax() ml_relax()
#define rep_nop() ml_relax()
#define native_pause() ml_relax()
