/* Memory is sequentially consistent, so a barrier has only the compiler to stop. */
#pragma once
#define barrier_nospec() barrier()
#include <asm-generic/barrier.h>
