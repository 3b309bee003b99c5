// Spreads numbered tasks over threads, and keeps the run interruptible.
#pragma once

#include <chrono>
#include <functional>

namespace ipf {

class Workers {
 public:
  using Task = std::function<void(int index, int thread)>;

  // `check_in` gets the fraction done, about ten times a second, and may throw to stop the run. It
  // is only ever called on the constructing thread, outside parallel regions.
  Workers(int threads, std::function<void(double)> check_in);

  int threads() const { return threads_; }
  void set_progress(const double fraction) { progress_ = fraction; }

  // Cheap enough for a loop whose turns take microseconds. It does nothing in a parallel region.
  void poll();

  // Runs tasks 0 to count - 1. `cost` is a task's rough number of row operations: tasks too slight
  // to repay waking threads, or so long that an interrupt would have to wait, run on this thread.
  void for_each(int count, double cost, const Task& task);

 private:
  using Clock = std::chrono::steady_clock;

  // Takes tasks from `first` on until they run out or a check-in is due. Returns the next task.
  int run_region(int first, int count, int batch, const Task& task);

  int threads_;
  std::function<void(double)> check_in_;
  Clock::time_point next_check_in_;
  double progress_ = 0;
  bool in_region_ = false;
};

}  // namespace ipf
