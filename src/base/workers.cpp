#include "base/workers.h"

#include <algorithm>
#include <array>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

namespace ipf {
namespace {

constexpr std::chrono::milliseconds kCheckInGap{100};

// In row operations, which take 10 to 50 ns each.
constexpr double kLeastParallelWork = 500;

// A filter has work for its threads every few microseconds, which is too often to sleep between.
constexpr std::chrono::milliseconds kSpinning{2};

struct Stopped {};

thread_local Workers* current_workers = nullptr;

}  // namespace

class Workers::Team {
 public:
  Team(const int helpers, Workers& workers) : shares_(helpers + 1) {
    try {
      for (int thread = 1; thread <= helpers; ++thread) {
        threads_.emplace_back([this, thread, &workers] {
          current_workers = &workers;
          serve(thread);
        });
      }
    } catch (const std::system_error&) {  // the system allows no more, so fewer do the work
    }
  }

  ~Team() {
    change([this] { closing_ = true; });
    for (std::thread& thread : threads_) thread.join();
  }

  bool is_owner() const { return std::this_thread::get_id() == owner_; }
  bool has_failed() const { return failed_; }

  // Slight tasks are claimed `batch` at a time, so that threads seldom meet at the counter.
  void run(const int count, const int batch, const Task& task, Workers& workers) {
    task_ = &task;
    batch_ = batch;
    for (std::size_t k = 0; k < shares_.size(); ++k) {
      shares_[k].next = static_cast<int>(k * count / shares_.size());
      shares_[k].end = static_cast<int>((k + 1) * count / shares_.size());
    }
    busy_ = static_cast<int>(threads_.size());
    change([this] { ++round_; });
    take_tasks(0, [&workers] { workers.poll(); });
    while (!wait([this] { return busy_ == 0; })) attempt([&workers] { workers.poll(); });
    if (failed_.exchange(false)) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  struct Share {
    std::atomic<int> next{0};
    int end = 0;
    std::array<char, 56> padding{};  // to a cache line
  };

  template <class Change>
  void change(const Change& make) {
    const std::lock_guard<std::mutex> lock(mutex_);
    make();
    changed_.notify_all();
  }

  // False if it is not ready by the time of a check-in.
  template <class Ready>
  bool wait(const Ready& is_ready) {
    for (const auto end = Clock::now() + kSpinning; Clock::now() < end; std::this_thread::yield()) {
      if (is_ready()) return true;
    }
    std::unique_lock<std::mutex> lock(mutex_);
    return changed_.wait_for(lock, kCheckInGap, is_ready);
  }

  template <class Work>
  void attempt(const Work& work) {
    try {
      if (!failed_) work();
    } catch (...) {
      if (!failed_.exchange(true)) error_ = std::current_exception();
    }
  }

  // Each thread starts on its own share, whose data it has mostly had before, and then helps
  // others.
  void take_tasks(const int thread, const std::function<void()>& between) {
    for (std::size_t k = 0; k < shares_.size(); ++k) {
      Share& share = shares_[(thread + k) % shares_.size()];
      for (int start; !failed_ && (start = share.next.fetch_add(batch_)) < share.end;) {
        attempt([&] {
          for (int i = start; i < std::min(start + batch_, share.end); ++i) (*task_)(i, thread);
          between();
        });
      }
    }
  }

  void serve(const int thread) {
    for (unsigned done = 0;; ++done) {
      while (!wait([&] { return round_ != done || closing_; })) continue;
      if (closing_) return;
      take_tasks(thread, [] {});
      change([this] { --busy_; });
    }
  }

  const std::thread::id owner_ = std::this_thread::get_id();
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<unsigned> round_{0};
  std::atomic<int> busy_{0};
  std::atomic<bool> failed_{false}, closing_{false};
  const Task* task_ = nullptr;
  int batch_ = 1;
  std::vector<Share> shares_;  // by thread
  std::exception_ptr error_;
  std::vector<std::thread> threads_;
};

Workers::Workers(const int threads, std::function<void(double)> check_in)
    : threads_(threads > 1 ? std::clamp<int>(std::thread::hardware_concurrency(), 1, threads) : 1),
      check_in_(std::move(check_in)),
      next_check_in_(Clock::now() + kCheckInGap),
      outer_(std::exchange(current_workers, this)) {}

Workers::~Workers() { current_workers = outer_; }

void Workers::poll_current() {
  if (current_workers != nullptr) current_workers->poll();
}

void Workers::poll() {
  if (team_ && team_->has_failed()) throw Stopped();
  if ((team_ && !team_->is_owner()) || Clock::now() < next_check_in_) return;
  check_in_(progress_);
  next_check_in_ = Clock::now() + kCheckInGap;
}

void Workers::run(const int count, const double cost, const Task& task) {
  if (threads_ > 1 && count > 1 && count * cost > kLeastParallelWork) {
    const double most = std::min(kLeastParallelWork * 10 / cost, count / (8.0 * threads_));
    if (!team_) team_ = std::make_unique<Team>(threads_ - 1, *this);
    return team_->run(count, std::max(1, static_cast<int>(most)), task, *this);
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

}  // namespace ipf
