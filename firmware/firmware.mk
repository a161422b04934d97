# The sketches, built as the Arduino IDE builds them but with Debian's packages.
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr
FIRMWARE ?= out/firmware
AVR_FLAGS := -mmcu=atmega328p -DF_CPU=16000000L -Os -flto -ffunction-sections -fdata-sections \
	-I$(ARDUINO)/cores/arduino -I$(ARDUINO)/variants/standard
AVR_CXX := avr-g++ $(AVR_FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
CORE := main.cpp.o wiring.c.o hooks.c.o
SERIAL := HardwareSerial.cpp.o HardwareSerial0.cpp.o Print.cpp.o abi.cpp.o

.PHONY: firmware avr-tools

firmware: $(FIRMWARE)/beacon.hex $(FIRMWARE)/sampler.hex  ## the beacon and the sampler, into out/firmware

avr-tools:
	@command -v avr-g++ > /dev/null && [ -d $(ARDUINO) ] || \
		{ echo "error: run 'sudo apt-get install gcc-avr avr-libc arduino-core-avr' first" >&2; exit 1; }
	@mkdir -p $(FIRMWARE)/core

$(FIRMWARE)/core/%.c.o: | avr-tools
	@avr-gcc $(AVR_FLAGS) -c $(ARDUINO)/cores/arduino/$*.c -o $@

$(FIRMWARE)/core/%.cpp.o: | avr-tools
	@$(AVR_CXX) -c $(ARDUINO)/cores/arduino/$*.cpp -o $@

$(FIRMWARE)/beacon.hex: $(wildcard firmware/beacon/*) $(addprefix $(FIRMWARE)/core/,$(CORE) $(SERIAL))
$(FIRMWARE)/sampler.hex: firmware/sampler/sampler.ino $(addprefix $(FIRMWARE)/core/,$(CORE))
$(FIRMWARE)/%.hex:
	@$(AVR_CXX) -Wall -Wextra -Wl,--gc-sections -x c++ $(filter %.ino,$^) -x none $(filter %.o,$^) -o $(@:.hex=.elf)
	@avr-objcopy -O ihex -R .eeprom $(@:.hex=.elf) $@
	@avr-size $(@:.hex=.elf)
