#include "base/workers.h"

#include <algorithm>
#include <atomic>
#include <exception>
#include <utility>

#ifdef _OPENMP
#include <omp.h>
#ifndef _WIN32
#include <unistd.h>
#endif
#endif

namespace ipf {
namespace {

constexpr std::chrono::milliseconds kCheckInGap{100};
// In row operations, which take 10 to 50 ns each.
constexpr double kLeastParallelWork = 500, kLongestParallelTask = 2e7;

#if defined(_OPENMP) && !defined(_WIN32)
const pid_t kLoadingProcess = getpid();
#endif

int usable_threads([[maybe_unused]] const int wanted) {
#ifdef _OPENMP
#ifndef _WIN32
  if (getpid() != kLoadingProcess) return 1;  // libgomp hangs in a forked child
#endif
  return std::max(1, std::min({wanted, omp_get_num_procs(), omp_get_thread_limit()}));
#else
  return 1;
#endif
}

int thread_number() {
#ifdef _OPENMP
  return omp_get_thread_num();
#else
  return 0;
#endif
}

}  // namespace

Workers::Workers(const int threads, std::function<void(double)> check_in)
    : threads_(threads > 1 ? usable_threads(threads) : 1),
      check_in_(std::move(check_in)),
      next_check_in_(Clock::now() + kCheckInGap) {}

void Workers::poll() {
  if (in_region_ || Clock::now() < next_check_in_) return;
  check_in_(progress_);
  next_check_in_ = Clock::now() + kCheckInGap;
}

void Workers::for_each(const int count, const double cost, const Task& task) {
  if (threads_ > 1 && count > 1 && count * cost > kLeastParallelWork &&
      cost < kLongestParallelTask) {
    // Slight tasks are claimed several at a time, so that threads seldom meet at the counter.
    const double most = std::min(kLeastParallelWork * 10 / cost, count / (8.0 * threads_));
    const int batch = std::max(1, static_cast<int>(most));
    for (int next = 0; next < count; poll()) next = run_region(next, count, batch, task);
    return;
  }
  constexpr double kWorkBetweenPolls = 1000;
  double work = 0;
  for (int index = 0; index < count; ++index) {
    task(index, 0);
    if ((work += cost) > kWorkBetweenPolls) {
      poll();
      work = 0;
    }
  }
}

int Workers::run_region(const int first, const int count, const int batch, const Task& task) {
  std::atomic<int> next{first};
  std::atomic<bool> failed{false};
  std::exception_ptr error;
  in_region_ = true;
#ifdef _OPENMP
#pragma omp parallel num_threads(threads_)
#endif
  {
    try {
      do {
        const int start = next.fetch_add(batch), end = std::min(start + batch, count);
        for (int index = start; index < end; ++index) task(index, thread_number());
      } while (next < count && !failed && Clock::now() < next_check_in_);
    } catch (...) {
      if (!failed.exchange(true)) error = std::current_exception();
    }
  }
  in_region_ = false;
  if (error) std::rethrow_exception(error);
  return next;
}

}  // namespace ipf
