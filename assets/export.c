/*
 * Written by "mirrorlab export". Runs programs on Linux's test_hmm device, and prints them with their results.
 *
 *   cc -O2 -pthread -o check THIS.c
 *   sudo modprobe test_hmm
 *   sudo ./check [RUNS]        RUNS of each program that has threads (default: 100)
 *
 * What it prints is a .hmm file, for "mirrorlab run" or "mirrorlab outcomes".
 * Exit: 0 as stated, 1 a result differs or a run died, 2 could not run, 4 an operation had no counterpart.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* Older C libraries lack these. */
#ifndef MADV_PAGEOUT
#define MADV_PAGEOUT 21
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif
#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

enum action {
	FORK, EXIT, THREAD, JOIN, LEFT_OUT,
	MMAP, MUNMAP, MPROTECT, MREMAP, MADVISE, UFFD, UFFD_FILL, READ, WRITE, ADD,
	DEV_READ, DEV_READ_UNLOCKABLE, DEV_WRITE, DEV_SNAPSHOT, DEV_MIGRATE, DEV_MIGRATE_BACK,
	DEV_EXCLUSIVE, DEV_CHECK_EXCLUSIVE, DEV_EVICT, DEV_CLOSE,
};

struct step {
	const char *text;
	enum action action;
	int dev;
	long page, count, value;
	int flags;
	/* For FORK and THREAD: the step that ends the block. */
	int end;
	const char *stated;
	/* Set where Linux has nothing that does just what the program asked. */
	const char *no_counterpart;
};

struct program {
	const char *name;
	const struct step *steps;
	int length;
	/* Ends with NULL. */
	const char *const *seen;
};

/* PROGRAMS */

/* ---- Everything below is the same in every export. ---- */

#define PAGE 4096L
#define HUGE_PAGES 512L
#define BASE 0x200000000000L
#define FILE_PAGES (1L << 31)
#define FIRST_FILL 900000
#define DEVICES 2
#define MAX_THREADS 64
#define SECONDS_A_RUN 60

enum { AS_STATED = 0, DIFFERS = 1, CANNOT_RUN = 2, INCOMPLETE = 4 };

struct request {
	uint64_t addr, ptr, npages, cpages, faults;
};

static const int command_of[] = {
	[DEV_READ] = 0, [DEV_WRITE] = 1, [DEV_MIGRATE] = 2, [DEV_MIGRATE_BACK] = 3, [DEV_SNAPSHOT] = 4,
	[DEV_EXCLUSIVE] = 5, [DEV_CHECK_EXCLUSIVE] = 6, [DEV_EVICT] = 7, [DEV_READ_UNLOCKABLE] = 9,
};

static const struct program *program;
/* By step. The texts are in shared memory, since children write them. */
static char **results;
static long widest;
static bool has_unlockable = true, has_release, close_evicts;
static int tmpfs_file;
static _Atomic bool fill_with_zero;

/* Guards the two below. Also held across a fork, so that no child is born halfway through pthread_create. */
static pthread_mutex_t process_lock = PTHREAD_MUTEX_INITIALIZER;
static int mirrors[DEVICES] = { -1, -1 };
static int userfaults = -1;

/* Room for the widest step's pages. */
static __thread char *buffer;
static __thread sigjmp_buf *volatile landing;

static void give_up(const char *what)
{
	fprintf(stderr, "%s: %s\n", what, strerror(errno));
	_exit(CANNOT_RUN);
}

static void *reserve(size_t bytes, int sharing)
{
	void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (memory == MAP_FAILED)
		give_up("mmap");
	return memory;
}

static char *address_of(long page)
{
	return (char *)(BASE + page * PAGE);
}

static uint32_t *word_of(char *pages, long index)
{
	return (uint32_t *)(pages + index * PAGE);
}

/* ---- Results ---- */

#define NAMED(name) case name: strcpy(result, #name); break

static void put_status(char *result, bool failed)
{
	switch (failed ? errno : 0) {
	case 0: strcpy(result, "ok"); break;
	NAMED(EPERM); NAMED(ENOENT); NAMED(ESRCH); NAMED(EINTR); NAMED(EIO); NAMED(EAGAIN); NAMED(ENOMEM);
	NAMED(EACCES); NAMED(EFAULT); NAMED(EBUSY); NAMED(EEXIST); NAMED(ENODEV); NAMED(EINVAL); NAMED(ENOSPC);
	NAMED(ETIME); NAMED(EOPNOTSUPP); NAMED(ETIMEDOUT); NAMED(ENOSYS);
	default: sprintf(result, "E%d", errno);
	}
}

/* The first word of each page of the buffer, with repeats as X*K and rising runs as A..B. */
static void put_values(char *result, long count)
{
	result += sprintf(result, "ok");
	for (long i = 0, run; i < count; i += run) {
		long first = *word_of(buffer, i);
		long rise = i + 1 < count && *word_of(buffer, i + 1) == first + 1;

		for (run = 1; i + run < count && *word_of(buffer, i + run) == first + rise * run;)
			run++;
		result += sprintf(result, " %ld", first);
		if (run > 1)
			result += rise ? sprintf(result, "..%ld", first + run - 1) : sprintf(result, "*%ld", run);
	}
}

/* A snapshot byte: the right in bits 0 and 1, the size in bits 2 and 3, the kind of page above them. */
static int put_state(char *result, unsigned char state)
{
	int kind = state >> 4;

	if (state == 0xff || state == 0 || kind == 1)
		return sprintf(result, " %s", state == 0 ? "none" : kind == 1 ? "zero" : "error");
	if (kind > 2)
		return sprintf(result, " %#x", state);
	return sprintf(result, " %s%s%s", kind ? "dev-" : "", state & 12 ? "huge-" : "", state & 2 ? "w" : "r");
}

static void put_states(char *result, long count)
{
	result += sprintf(result, "ok");
	for (long i = 0, run; i < count; i += run) {
		char state[16], next[16];

		put_state(state, buffer[i]);
		for (run = 1; i + run < count && put_state(next, buffer[i + run]) && !strcmp(state, next);)
			run++;
		result += run > 1 ? sprintf(result, "%s*%ld", state, run) : sprintf(result, "%s", state);
	}
}

/* ---- The CPU ---- */

static void on_fault(int number)
{
	if (landing)
		siglongjmp(*landing, number);
	signal(number, SIG_DFL);
}

static void touch_pages(const struct step *step, char *result)
{
	sigjmp_buf here;
	volatile long done = 0;

	switch (sigsetjmp(here, 1)) {
	case SIGSEGV:
		sprintf(result, "SIGSEGV %ld", step->page + done);
		break;
	case SIGBUS:
		sprintf(result, "SIGBUS %ld", step->page + done);
		break;
	default:
		for (landing = &here; done < step->count; done++) {
			volatile uint32_t *word = word_of(address_of(step->page), done);

			if (step->action == READ)
				*word_of(buffer, done) = *word;
			else if (step->action == WRITE)
				*word = step->value + done;
			else
				__atomic_fetch_add(word, step->value, __ATOMIC_SEQ_CST);
		}
		put_values(result, step->action == READ ? step->count : 0);
	}
	landing = NULL;
}

static bool supply(char *source, long first, long count)
{
	struct uffdio_copy copy = { .dst = (uintptr_t)address_of(first), .src = (uintptr_t)source, .len = count * PAGE };
	struct uffdio_zeropage zero = { .range = { copy.dst, copy.len } };

	/* Hugetlb has no zero page, and gets a copy of zeros. */
	if (fill_with_zero && count == 1)
		return ioctl(userfaults, UFFDIO_ZEROPAGE, &zero) == 0;
	for (long i = 0; i < count; i++)
		*word_of(source, i) = fill_with_zero ? 0 : FIRST_FILL + first + i;
	return ioctl(userfaults, UFFDIO_COPY, &copy) == 0;
}

static void *handle_userfaults(void *source)
{
	struct uffd_msg message;

	while (read(userfaults, &message, sizeof(message)) > 0) {
		struct uffdio_range faulted = { .start = message.arg.pagefault.address & -PAGE, .len = PAGE };
		long page = ((long)faulted.start - BASE) / PAGE;

		/* EINVAL means hugetlb, which takes only whole huge pages. */
		if (!supply(source, page, 1) && !(errno == EINVAL && supply(source, page & -HUGE_PAGES, HUGE_PAGES)))
			ioctl(userfaults, UFFDIO_WAKE, &faulted);
	}
	return NULL;
}

static int watch_range(void *start, size_t bytes)
{
	struct uffdio_register range = { .range = { (uintptr_t)start, bytes }, .mode = UFFDIO_REGISTER_MODE_MISSING };

	pthread_mutex_lock(&process_lock);
	if (userfaults < 0) {
		struct uffdio_api handshake = { .api = UFFD_API };
		pthread_t handler;

		userfaults = syscall(SYS_userfaultfd, 0);
		if (userfaults < 0 || ioctl(userfaults, UFFDIO_API, &handshake))
			give_up("userfaultfd (it needs root and CONFIG_USERFAULTFD)");
		errno = pthread_create(&handler, NULL, handle_userfaults, reserve(HUGE_PAGES * PAGE, MAP_PRIVATE));
		if (errno)
			give_up("pthread_create");
	}
	pthread_mutex_unlock(&process_lock);
	return ioctl(userfaults, UFFDIO_REGISTER, &range);
}

/* Returns whether the call failed. */
static bool change_mappings(const struct step *step)
{
	char *start = address_of(step->page);
	size_t bytes = step->count * PAGE;
	bool anonymous = step->flags & MAP_ANONYMOUS;

	switch (step->action) {
	case MMAP:
		return mmap(start, bytes, step->value, MAP_FIXED | step->flags, anonymous ? -1 : tmpfs_file,
			    anonymous ? 0 : step->page * PAGE) == MAP_FAILED;
	case MREMAP:
		return mremap(start, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED | step->flags,
			      address_of(step->value)) == MAP_FAILED;
	case MUNMAP:
		return munmap(start, bytes);
	case MPROTECT:
		return mprotect(start, bytes, step->value);
	case MADVISE:
		return madvise(start, bytes, step->flags);
	case UFFD:
		return watch_range(start, bytes);
	default:
		fill_with_zero = step->flags;
		return false;
	}
}

/* ---- The device ---- */

static int open_device(int dev)
{
	const char *path = dev ? "/dev/hmm_dmirror1" : "/dev/hmm_dmirror0";
	int file = open(path, O_RDWR);

	if (file < 0) {
		fprintf(stderr, "This needs root, and a kernel with CONFIG_TEST_HMM: try \"modprobe test_hmm\".\n");
		give_up(path);
	}
	return file;
}

/* A descriptor of the caller's own, so that another thread's close cannot take the mirror from under it. */
static int get_mirror(int dev)
{
	int file;

	pthread_mutex_lock(&process_lock);
	if (mirrors[dev] < 0)
		mirrors[dev] = open_device(dev);
	file = dup(mirrors[dev]);
	pthread_mutex_unlock(&process_lock);
	if (file < 0)
		give_up("dup");
	return file;
}

static void close_mirror(int dev)
{
	pthread_mutex_lock(&process_lock);
	if (mirrors[dev] >= 0)
		close(mirrors[dev]);
	mirrors[dev] = -1;
	pthread_mutex_unlock(&process_lock);
}

static bool ask(int file, enum action action, struct request *request)
{
	return ioctl(file, _IOWR('H', command_of[action], struct request), request) == 0;
}

/* An unknown ioctl gives EINVAL, which a read of a good page never does. */
static bool probe_unlockable(void)
{
	char *pages = reserve(2 * PAGE, MAP_PRIVATE);
	struct request request = { .addr = (uintptr_t)pages, .ptr = (uintptr_t)(pages + PAGE), .npages = 1 };
	int file = open_device(0);
	bool known = ask(file, DEV_READ_UNLOCKABLE, &request) || errno != EINVAL;

	close(file);
	munmap(pages, 2 * PAGE);
	return known;
}

static bool lacks_ioctl(const struct step *step)
{
	return step->action == DEV_READ_UNLOCKABLE && !has_unlockable;
}

/* HMM_DMIRROR_RELEASE. It wants a range, and ignores it. */
static bool release_memory(int file)
{
	struct request request = { .npages = 1 };

	return ask(file, DEV_EVICT, &request);
}

static bool is_on_device(int file, struct request request)
{
	return ask(file, DEV_SNAPSHOT, &request) && *(unsigned char *)(uintptr_t)request.ptr >> 4 == 2;
}

/* From Linux 6.12.86 any last close evicts. A version says nothing of backports, so this tries it on a page. */
static void probe_eviction(void)
{
	char *pages = reserve(2 * PAGE, MAP_PRIVATE);
	struct request request = { .addr = (uintptr_t)pages, .ptr = (uintptr_t)(pages + PAGE), .npages = 1 };
	int file = open_device(0);

	has_release = release_memory(file);
	*pages = 1;
	ask(file, DEV_MIGRATE, &request);
	if (is_on_device(file, request)) {
		close(open_device(0));
		close_evicts = !is_on_device(file, request);
	}
	munmap(pages, 2 * PAGE);
	close(file);
}

static bool evicts(const struct step *step)
{
	return step->action == DEV_EVICT || step->action == DEV_CLOSE;
}

/* Not among threads: it waits, past any signal, for a page that another thread is moving to the device. */
static bool may_release(const struct step *step)
{
	for (const struct step *opener = program->steps; opener < step; opener++)
		if (opener->action == THREAD && opener->end > step - program->steps)
			return false;
	return has_release;
}

static bool cannot_evict(const struct step *step)
{
	return evicts(step) && !close_evicts && !may_release(step);
}

/* A close that does not evict leaves pages that point to a freed mirror, and a touch of one can panic the kernel. */
static void evict_or_close(const struct step *step, char *result)
{
	bool failed = false;

	if (may_release(step)) {
		int file = get_mirror(step->dev);

		failed = !release_memory(file);
		put_status(result, failed);
		close(file);
	} else {
		if (close_evicts && step->action == DEV_EVICT)
			close(open_device(step->dev));
		put_status(result, false);
	}
	if (step->action == DEV_CLOSE && !failed && !cannot_evict(step))
		close_mirror(step->dev);
}

static void use_device(const struct step *step, char *result)
{
	enum action action = lacks_ioctl(step) ? DEV_READ : step->action;
	struct request request = {
		.addr = (uintptr_t)address_of(step->page), .ptr = (uintptr_t)buffer, .npages = step->count,
	};
	int file = get_mirror(step->dev);
	bool done;

	for (long i = 0; action == DEV_WRITE && i < step->count; i++)
		*word_of(buffer, i) = step->value + i;
	done = ask(file, action, &request);
	/* These two end by reading the range back, and say ENOENT of a page that they rightly left alone. */
	done |= errno == ENOENT && (action == DEV_MIGRATE || action == DEV_EXCLUSIVE);

	if (done && (action == DEV_READ || action == DEV_READ_UNLOCKABLE))
		put_values(result, step->count);
	else if (done && action == DEV_SNAPSHOT)
		put_states(result, step->count);
	else if (done && action == DEV_MIGRATE_BACK)
		sprintf(result, "ok %ld", (long)request.cpages);
	else
		put_status(result, !done);
	close(file);
}

/* ---- Running a program ---- */

static void run_steps(int from, int to, unsigned *jitter);

static bool has_result(const struct step *step)
{
	return step->action > LEFT_OUT;
}

static void run_step(const struct step *step, char *result)
{
	if (evicts(step)) {
		evict_or_close(step, result);
	} else if (step->action >= DEV_READ) {
		use_device(step, result);
	} else if (step->action >= READ) {
		touch_pages(step, result);
	} else {
		put_status(result, change_mappings(step));
	}
}

/* As a shell gives it: the exit code, or 128 plus the signal. */
static int wait_for(pid_t child)
{
	int status;

	if (child < 0 || waitpid(child, &status, 0) < 0)
		give_up("fork");
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static void run_child(int opener, unsigned *jitter)
{
	pid_t child;
	int code;

	pthread_mutex_lock(&process_lock);
	/* With one table of files, the child's mirrors outlive it. Closing them would evict the parent's pages too. */
	child = syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0L, 0L, 0L, 0L);
	pthread_mutex_unlock(&process_lock);
	if (child == 0) {
		mirrors[0] = mirrors[1] = userfaults = -1;
		alarm(SECONDS_A_RUN);
		run_steps(opener + 1, program->steps[opener].end, jitter);
		_exit(0);
	}
	code = wait_for(child);
	if (code)
		_exit(code);
}

static _Atomic int not_ready;
static pthread_barrier_t all_done;

static void *run_thread(void *argument)
{
	const struct step *opener = argument;
	struct timespec now;
	unsigned jitter;

	clock_gettime(CLOCK_MONOTONIC, &now);
	jitter = now.tv_nsec;
	buffer = reserve(widest * PAGE, MAP_PRIVATE);
	for (not_ready--; not_ready > 0;)
		sched_yield();
	run_steps(opener - program->steps + 1, opener->end, &jitter);
	/* Nobody is joined while another may still fork. */
	pthread_barrier_wait(&all_done);
	munmap(buffer, widest * PAGE);
	return NULL;
}

/* Returns the index of the JOIN. */
static int run_threads(int first)
{
	const struct step *steps = program->steps;
	pthread_t threads[MAX_THREADS];
	int count = 0, join = first;

	for (; steps[join].action == THREAD; join = steps[join].end)
		count++;
	/* Opening is not what the threads are there to race on. */
	for (int i = first; i < join; i++)
		if (steps[i].action >= DEV_READ)
			close(get_mirror(steps[i].dev));
	not_ready = count;
	pthread_barrier_init(&all_done, NULL, count);
	for (int i = 0, opener = first; i < count; i++, opener = steps[opener].end) {
		errno = pthread_create(&threads[i], NULL, run_thread, (void *)&steps[opener]);
		if (errno)
			give_up("pthread_create");
	}
	while (count > 0)
		pthread_join(threads[--count], NULL);
	pthread_barrier_destroy(&all_done);
	return join;
}

/* Delays of every order of size, since the window of a race may be of any. */
static void dawdle(unsigned *jitter)
{
	int bits = rand_r(jitter) % 20;

	for (volatile int left = rand_r(jitter) & ((1 << bits) - 1); left > 0;)
		left--;
}

static void run_steps(int from, int to, unsigned *jitter)
{
	for (int i = from; i < to; i++) {
		const struct step *step = &program->steps[i];

		if (jitter)
			dawdle(jitter);
		if (step->action == FORK) {
			run_child(i, jitter);
			i = step->end;
		} else if (step->action == THREAD) {
			i = run_threads(i);
		} else if (has_result(step)) {
			run_step(step, results[i]);
		}
	}
}

/* In a process of its own, so that every run starts with nothing mapped. */
static int run_once(void)
{
	pid_t child;

	for (int i = 0; i < program->length; i++)
		results[i][0] = '\0';
	fflush(stdout);
	child = fork();
	if (child != 0)
		return wait_for(child);
	alarm(SECONDS_A_RUN);
	buffer = reserve(widest * PAGE, MAP_PRIVATE);
	tmpfs_file = memfd_create("mirrorlab", 0);
	if (tmpfs_file < 0 || ftruncate(tmpfs_file, FILE_PAGES * PAGE))
		give_up("memfd_create");
	run_steps(0, program->length, NULL);
	_exit(0);
}

/* ---- Comparing and printing ---- */

static long compared, differing, inexact, died;

static bool is_inexact(const struct step *step)
{
	return step->no_counterpart || lacks_ioctl(step) || cannot_evict(step);
}

/* The first step whose result may be changed by one that has no counterpart: that step, or the threads around it. */
static int first_doubtful(void)
{
	int group = -1;

	for (int i = 0; i < program->length; i++) {
		const struct step *step = &program->steps[i];

		if (is_inexact(step))
			return group < 0 ? i : group;
		if (step->action == JOIN)
			group = -1;
		else if (step->action == THREAD && group < 0)
			group = i;
	}
	return program->length;
}

static void print_step(const struct step *step, const char *result, const char *other, bool racing, bool doubtful)
{
	if (lacks_ioctl(step))
		printf("%.*sdev%d read %ld %ld", (int)strspn(step->text, " "), step->text, step->dev, step->page, step->count);
	else
		printf("%s%s", step->action == LEFT_OUT ? "# " : "", step->text);
	if (result[0] && !racing)
		printf(" => %s", result);
	if (cannot_evict(step))
		printf("  # NO COUNTERPART: it did nothing; this kernel has no safe way to evict here");
	else if (is_inexact(step))
		printf("  # NO COUNTERPART: %s", step->no_counterpart ? step->no_counterpart :
		       "read-unlockable runs as read; this kernel has no ioctl 9");
	if (other)
		printf("  # %s: stated %s, got %s", doubtful ? "not compared" : "DIFFERS", step->stated, other);
	printf("\n");

	inexact += is_inexact(step);
	compared += step->stated && result[0] && !doubtful;
	differing += other && !doubtful;
}

static char *outcome_from(int first)
{
	char *text;
	size_t size;
	FILE *stream = open_memstream(&text, &size);

	if (!stream)
		give_up("open_memstream");
	for (int i = first, written = 0; i < program->length; i++)
		if (has_result(&program->steps[i]))
			fprintf(stream, "%s%s", written++ ? " | " : "", results[i]);
	fclose(stream);
	return text;
}

static bool among(const char *const *texts, const char *text)
{
	while (*texts && strcmp(*texts, text))
		texts++;
	return *texts;
}

/* Neither list need be whole, so a difference between them is a remark and not a failure. */
static void print_outcomes(char **outcomes)
{
	for (char **outcome = outcomes; *outcome; outcome++)
		printf("seen %s%s\n", *outcome, *program->seen && !among(program->seen, *outcome) ? "  # new" : "");
	for (const char *const *stated = program->seen; *stated; stated++)
		if (!among((const char *const *)outcomes, *stated))
			printf("# stated, but not seen this time: %s\n", *stated);
}

/* Returns the bytes that it mapped at results[0]. */
static size_t make_room(void)
{
	size_t bytes = 0;

	widest = 1;
	for (int pass = 0; pass < 2; pass++) {
		char *texts = pass ? reserve(bytes, MAP_SHARED) : NULL;

		bytes = 0;
		for (int i = 0; i < program->length; i++) {
			long pages = program->steps[i].action >= READ ? program->steps[i].count : 0;

			if (texts)
				results[i] = texts + bytes;
			bytes += 32 + 12 * pages;
			widest = pages > widest ? pages : widest;
		}
	}
	return bytes;
}

static void *list_of(size_t count)
{
	void *list = calloc(count + 1, sizeof(char *));

	if (!list)
		give_up("calloc");
	return list;
}

static void check_program(long runs)
{
	const struct step *steps = program->steps;
	int length = program->length, race = 0, doubtful = first_doubtful(), found = 0, code = 0;
	char **outcomes = list_of(runs), **others = list_of(length);
	size_t bytes;

	results = list_of(length);
	bytes = make_room();
	while (race < length && steps[race].action != THREAD)
		race++;
	for (long run = 0; run < (race < length ? runs : 1) && code == 0; run++) {
		char *outcome;

		code = run_once();
		if (code == CANNOT_RUN)
			exit(CANNOT_RUN);
		for (int i = 0; i < length; i++)
			if (steps[i].stated && results[i][0] && !others[i] && strcmp(results[i], steps[i].stated))
				others[i] = strdup(results[i]);
		outcome = outcome_from(race);
		if (code == 0 && outcome[0] && !among((const char *const *)outcomes, outcome))
			outcomes[found++] = outcome;
		else
			free(outcome);
	}

	printf("program %s\n", program->name);
	for (int i = 0; i < length; i++) {
		print_step(&steps[i], results[i], others[i], i >= race, i >= doubtful);
		free(others[i]);
	}
	print_outcomes(outcomes);
	if (code != 0)
		printf("# DIED: %s\n", code == 128 + SIGALRM ? "a run did not end in time" : strsignal(code - 128));
	died += code != 0;
	printf("\n");

	while (found > 0)
		free(outcomes[--found]);
	munmap(results[0], bytes);
	free(outcomes);
	free(others);
	free(results);
}

int main(int argc, char **argv)
{
	const struct program *end = programs + sizeof(programs) / sizeof(programs[0]);
	char *rest = "";
	long runs = argc > 1 ? strtol(argv[1], &rest, 10) : 100;
	bool wants_unlockable = false, wants_eviction = false;

	if (argc > 2 || *rest || runs < 1 || runs > 1000000) {
		fprintf(stderr, "usage: %s [RUNS]    with RUNS from 1 to 1000000\n", argv[0]);
		return CANNOT_RUN;
	}
	if (sizeof(long) != 8 || sysconf(_SC_PAGESIZE) != PAGE) {
		fprintf(stderr, "This needs a 64-bit kernel with 4 KiB pages.\n");
		return CANNOT_RUN;
	}
	signal(SIGSEGV, on_fault);
	signal(SIGBUS, on_fault);
	for (program = programs; program < end; program++)
		for (int i = 0; i < program->length; i++) {
			wants_unlockable |= program->steps[i].action == DEV_READ_UNLOCKABLE;
			wants_eviction |= evicts(&program->steps[i]);
		}
	if (wants_eviction)
		probe_eviction();
	if (wants_unlockable)
		has_unlockable = probe_unlockable();

	for (program = programs; program < end; program++)
		check_program(runs);
	printf("# stated results compared: %ld, differing: %ld; operations with no counterpart: %ld; runs that died: %ld\n",
	       compared, differing, inexact, died);
	if (fflush(stdout) || ferror(stdout))
		give_up("could not write the output");
	return differing || died ? DIFFERS : inexact ? INCOMPLETE : AS_STATED;
}
