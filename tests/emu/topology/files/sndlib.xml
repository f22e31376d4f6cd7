<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Zürich"><coordinates><x>8.5</x><y>47.5</y></coordinates></node>
   <node id="Lugano"><coordinates><x>8.5</x><y>46.5</y></coordinates></node>
   <node id="Bern"><coordinates><x>7.5</x><y>47.0</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>Zürich</source><target>Lugano</target>
    <preInstalledModule><capacity>9920.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="L2"><source>Zürich</source><target>Bern</target>
    <additionalModules>
     <addModule><capacity>2480.0</capacity><cost>5.0</cost></addModule>
     <addModule><capacity>9920.0</capacity><cost>15.0</cost></addModule>
    </additionalModules></link>
   <link id="L3"><source>Bern</source><target>Lugano</target></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Zürich</source><target>Lugano</target><demandValue> 3000.0 </demandValue></demand>
  <demand id="D2"><source>Bern</source><target>Zürich</target><demandValue>1000.0</demandValue></demand>
 </demands>
</network>
