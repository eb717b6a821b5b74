/* Warnings carry their own text, which becomes the title of the finding. */
#pragma once
#include <asm-generic/bug.h>

void ml_warn(const char *text, const char *format, ...);
void __noreturn ml_bug(const char *text);

#define ML_WARN(condition, text, ...) ({ \
	int ml_failed = !!(condition); \
	if (ml_failed) \
		ml_warn(text, __VA_ARGS__); \
	ml_failed; \
})

#undef WARN
#undef WARN_ON
#undef WARN_ONCE
#undef WARN_ON_ONCE
#undef BUG
#undef BUG_ON
#define WARN(condition, ...) ML_WARN(condition, 0, __VA_ARGS__)
#define WARN_ONCE(condition, ...) ML_WARN(condition, 0, __VA_ARGS__)
#define WARN_ON(condition) ML_WARN(condition, "WARN_ON(" #condition ")", 0)
#define WARN_ON_ONCE(condition) ML_WARN(condition, "WARN_ON_ONCE(" #condition ")", 0)
#define BUG() ml_bug("BUG()")
#define BUG_ON(condition) do { if (condition) ml_bug("BUG_ON(" #condition ")"); } while (0)
