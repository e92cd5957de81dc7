<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable tableType="thematic">
<FieldDefn index="0"><Name>value</Name><Type>0</Type><Usage>5</Usage></FieldDefn>
<FieldDefn index="1"><Name>name</Name><Type>2</Type><Usage>2</Usage></FieldDefn>
<Row index="0"><F>10</F><F>forest</F></Row>
<Row index="1"><F>20</F><F>grass</F></Row>
<Row index="2"><F>30</F><F>crops</F></Row>
<Row index="3"><F>40</F><F>town</F></Row>
<Row index="4"><F>50</F><F>water</F></Row>
<Row index="5"><F>60</F><F>rock</F></Row>
</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>
