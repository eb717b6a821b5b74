/* A completion's count is the machine's. */
#pragma once
#include_next <linux/completion.h>

void ml_reinit_completion(struct completion *done);

#define reinit_completion(done) ml_reinit_completion(done)
