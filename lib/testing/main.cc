// SPDX-License-Identifier: GPL-3.0-or-later
// Runs the registered CppUnit tests: all of them, or the suites and tests named as arguments.
#include <cppunit/BriefTestProgressListener.h>
#include <cppunit/TestResult.h>
#include <cppunit/extensions/TestFactoryRegistry.h>
#include <cppunit/ui/text/TestRunner.h>

int main(int argc, char** argv) {
    CppUnit::TextUi::TestRunner runner;
    CppUnit::BriefTestProgressListener progress;
    runner.eventManager().addListener(&progress);
    runner.addTest(CppUnit::TestFactoryRegistry::getRegistry().makeTest());
    bool passed = true;
    for (int i = 1; i == 1 || i < argc; i++) {
        passed &= runner.run(i < argc ? argv[i] : "", false, true, false);
    }
    return passed ? 0 : 1;
}
