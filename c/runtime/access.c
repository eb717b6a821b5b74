/* Every load and store of the driver comes here first, by the address sanitizer's hooks. */
#include "runtime.h"
#include <linux/jiffies.h>

/* A debug kernel's stack, whose frames have redzones as these do, and a little for the runtime's own. */
#define STACK_SIZE (36 * 1024)

/* A shadow byte is 0 for eight good bytes, 1 to 7 for that many, and else says why there are none. */
#define SHADOW_GLOBAL_END	((s8)0xf9)
#define SHADOW_UNMODELLED	((s8)0xf0)
#define SHADOW_JIFFIES		((s8)0xef)

void BRIDGE(point)(u32 at, u32 size, bool write);
void __noreturn BRIDGE(bad_access)(u32 low, u32 high, u32 size, bool write);
void __noreturn BRIDGE(stack_overflow)(void);
void BRIDGE(name_variable)(u32 at, u32 size, u32 name);
double BRIDGE(jiffies)(void);

extern const struct { void *at; const char *name; } ml_unmodelled_variables[];

/* The runtime is linked first, so what lies below this is constant. Without __used it would be emitted late. */
static volatile char first_variable __used = 1;

u64 ml_jiffies __asm("jiffies");
extern u64 ml_jiffies_64 __asm("jiffies_64") __attribute__((alias("jiffies")));

static inline s8 *shadow_of(unsigned long at)
{
	return AT(ML_SHADOW + at / 8);
}

static void __noreturn bad_access(unsigned long at, size_t size, bool write)
{
	js_bad_access(at, at >> 32, size, write);
}

static void check_poisoned(unsigned long at, size_t size, bool write)
{
	if (*shadow_of(at) == SHADOW_JIFFIES) {
		ml_jiffies = js_jiffies() * HZ / 1000;
		return;
	}
	for (int i = 0; *shadow_of(at) == SHADOW_UNMODELLED && ml_unmodelled_variables[i].at; i++)
		if (at - (unsigned long)ml_unmodelled_variables[i].at < PAGE_SIZE)
			ml_unmodelled(ml_unmodelled_variables[i].name);
	bad_access(at, size, write);
}

/* For what is not the driver's own memory. */
static void check_foreign(const void *p, size_t size, bool write)
{
	if (ml_is_page(p))
		ml_refresh_page(AT((unsigned long)p & -sizeof(struct page)));
	else if ((unsigned long)p - ML_OBJECTS < ML_PAGES - ML_OBJECTS)
		ml_touch_mm_or_vma(p, write);
	else if (ml_is_direct_map(p))
		ml_unmodelled("a plain load or store through a page's kernel address");
	else if (p >= (void *)virt_to_page(AT(ML_HEAP)) && p < (void *)virt_to_page(AT(ML_OBJECTS)))
		ml_unmodelled("the struct page of memory from kmalloc or __get_free_pages");
	else if ((unsigned long)p - ML_IDENTITY < PAGE_SIZE)
		ml_unmodelled("a task's credentials or struct pid");
	else if ((unsigned long)p - ML_SOME_FILE < PAGE_SIZE)
		ml_unmodelled("the file of a VMA");
	else
		bad_access((unsigned long)p, size, write);
}

static __always_inline void check(const void *p, size_t size, bool write)
{
	unsigned long at = (unsigned long)p, last = at + size - 1;

	if (unlikely(at - ML_DATA >= ML_OBJECTS - ML_DATA))
		return check_foreign(p, size, write);
	if (unlikely(last - at >= ML_OBJECTS - at || (write && at < (unsigned long)&first_variable)))
		bad_access(at, size, write);
	for (unsigned long word = at & -8; word <= last; word += 8) {
		s8 good = *shadow_of(word);

		if (unlikely(good) && (good < 0 || last - word >= good))
			return check_poisoned(max(at, word + max_t(int, good, 0)), size, write);
	}
}

/* The check comes after the point, at which another actor may free the memory. */
static __always_inline void access(const void *p, size_t size, bool write)
{
	unsigned long at = (unsigned long)p, first = (unsigned long)&first_variable;

	if (at - ml_slot >= ML_SLOT_SIZE && (at - first < ML_OBJECTS - first || ml_is_page(p)))
		js_point(at, size, write);
	check(p, size, write);
}

void ml_check(const void *p, size_t size, bool write)
{
	if (size)
		check(p, size, write);
}

void ml_read(const void *p, size_t size)
{
	if (size)
		access(p, size, false);
}

void ml_write(const void *p, size_t size)
{
	if (size)
		access(p, size, true);
}

#define HOOKS(size) \
	void __asan_load##size##_noabort(unsigned long at) { access(AT(at), size, false); } \
	void __asan_store##size##_noabort(unsigned long at) { access(AT(at), size, true); }
HOOKS(1)
HOOKS(2)
HOOKS(4)
HOOKS(8)
HOOKS(16)

void __asan_loadN_noabort(unsigned long at, unsigned long size)
{
	ml_read(AT(at), size);
}

void __asan_storeN_noabort(unsigned long at, unsigned long size)
{
	ml_write(AT(at), size);
}

/* Only a finding leaves a function without returning, and the stack is wiped for the next run. */
void __asan_handle_no_return(void)
{
}

#define SHADOW_SETTER(code) \
	void __asan_set_shadow_##code(unsigned long at, unsigned long size) { __builtin_memset(AT(at), 0x##code, size); }
SHADOW_SETTER(00)
SHADOW_SETTER(f1)
SHADOW_SETTER(f2)
SHADOW_SETTER(f3)
SHADOW_SETTER(f5)
SHADOW_SETTER(f8)

void __cyg_profile_func_enter_bare(void)
{
	if (unlikely((unsigned long)__builtin_frame_address(0) - (ml_slot + ML_SLOT_SIZE - STACK_SIZE) > STACK_SIZE))
		js_stack_overflow();
}

struct sanitized_global {
	unsigned long at, size, padded_size;
	const char *name;
	unsigned long unused[4];
};

void __asan_register_globals(unsigned long list, unsigned long count)
{
	for (const struct sanitized_global *global = AT(list); count--; global++) {
		unsigned long end = global->at + global->size;

		__builtin_memset(shadow_of(end), SHADOW_GLOBAL_END, (global->at + global->padded_size) / 8 - end / 8);
		if (end % 8)
			*shadow_of(end) = end % 8;
		js_name_variable(global->at, global->size, PTR(global->name));
	}
}

/* The module is never unloaded. */
void __asan_unregister_globals(unsigned long list, unsigned long count)
{
}

int __cxa_atexit(void (*function)(void *), void *argument, void *module)
{
	return 0;
}

void ENTRY(mark_variables)(void)
{
	*shadow_of((unsigned long)&ml_jiffies) = SHADOW_JIFFIES;
	for (int i = 0; ml_unmodelled_variables[i].at; i++)
		__builtin_memset(shadow_of((unsigned long)ml_unmodelled_variables[i].at), SHADOW_UNMODELLED, PAGE_SIZE / 8);
}

KERNEL_AS(memmove, void *, (void *to, const void *from, size_t size))
{
	if (ml_is_direct_map(to) || ml_is_direct_map(from)) {
		ml_copy_direct(to, from, size);
		return to;
	}
	ml_read(from, size);
	ml_write(to, size);
	ml_check(from, size, false);
	return __builtin_memmove(to, from, size);
}

KERNEL_AS(memcpy, void *, (void *to, const void *from, size_t size))
{
	return ml_as_memmove(to, from, size);
}

KERNEL_AS(memset, void *, (void *to, int byte, size_t size))
{
	char piece[256];

	if (!ml_is_direct_map(to)) {
		ml_write(to, size);
		return __builtin_memset(to, byte, size);
	}
	__builtin_memset(piece, byte, sizeof(piece));
	for (size_t done = 0; done < size; done += sizeof(piece))
		ml_copy_direct(to + done, piece, min(sizeof(piece), size - done));
	return to;
}
