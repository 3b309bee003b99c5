// Spreads numbered tasks over threads, and keeps the run interruptible.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>

namespace ipf {

// Its threads last as long as it does, so none is left when R forks. It must be a local variable,
// or part of one.
class Workers {
 public:
  // `check_in` gets the fraction done, about ten times a second, and may throw to stop the run. It
  // is only ever called on the constructing thread.
  Workers(int threads, std::function<void(double)> check_in);
  ~Workers();

  int threads() const { return threads_; }
  void set_progress(const double fraction) { progress_.store(fraction, std::memory_order_relaxed); }

  // Cheap enough for a loop whose turns take microseconds. On another thread it throws if the run
  // has been stopped.
  void poll();

  // Polls the innermost workers of this thread, if it has any. For code that is given none, as
  // linear algebra on large matrices is.
  static void poll_current();

  // For a task of these that wants workers of its own: one thread, which stops when they do.
  Workers alone() {
    return {1, [this](double) { poll(); }};
  }

  // Calls body(index, thread) for each index below `count`. `cost` is a task's rough number of row
  // operations: tasks too slight to repay waking threads run on this one.
  template <class Body>
  void for_each(const int count, const double cost, const Body& body) {
    run(count, cost, std::cref(body));  // which allocates nothing
  }

 private:
  using Task = std::function<void(int index, int thread)>;
  using Clock = std::chrono::steady_clock;
  class Team;

  void run(int count, double cost, const Task& task);

  int threads_;
  std::function<void(double)> check_in_;
  Clock::time_point next_check_in_;
  std::atomic<double> progress_{0};
  Workers* const outer_;
  std::unique_ptr<Team> team_;  // started when first needed
};

}  // namespace ipf
