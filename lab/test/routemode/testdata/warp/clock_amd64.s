#include "textflag.h"

#define SYS_clock_gettime 228

// warpedClock is called as C's clock_gettime: DI is the clock, and SI the timespec.
TEXT ·warpedClock(SB), NOSPLIT|NOFRAME, $0
	MOVQ  $SYS_clock_gettime, AX
	SYSCALL
	TESTL DI, DI // CLOCK_REALTIME is 0
	JNE   done
	MOVQ  ·offset(SB), CX
	MOVQ  (CX), CX
	ADDQ  CX, (SI)

done:
	RET

TEXT ·warpedClockAddress(SB), NOSPLIT, $0-8
	LEAQ ·warpedClock(SB), AX
	MOVQ AX, ret+0(FP)
	RET
